import { type Static, Type } from '@sinclair/typebox'
import { boolean } from '../config/setting.js'
import { named } from '../lib/errors.js'
import { Closed, HeaderMap, Quantity } from '../lib/schemas.js'

const INSECURE = 'Go on past a certificate that does not verify'

const short = {
  target: Type.String({ description: 'host:port, or an http, https, tcp or tls URL' }),
  timeout: Quantity('One limit for all phases'),
  nameservers: Type.Array(Type.String(), {
    description: "IP addresses, each with an optional port, in place of the pod's own",
  }),
  family: Quantity('4 or 6, to try only those addresses'),
  sni: Type.String({ description: 'The name to send and to verify, in place of the host. Empty sends none' }),
  insecure: Type.Boolean({ description: INSECURE }),
  alpn: Type.Array(Type.String(), { maxItems: 8, description: 'The protocols to offer a tls target' }),
  method: Type.String({ description: 'The HTTP method; GET by default' }),
  linger: Quantity('How long to watch a tcp or tls connection for an early close; 250ms by default'),
}

export const DiagnoseQuery = Type.Partial(
  Closed({ ...short, insecure: Type.String({ description: `${INSECURE}: true, 1, yes, on or no value` }) }),
)

export const DiagnoseOptions = Type.Partial(
  Closed({
    ...short,
    headers: HeaderMap,
    ca: Type.String({ description: 'PEM certificates to trust in place of the public authorities' }),
    cert: Type.String({ description: 'A PEM client certificate' }),
    key: Type.String({ description: 'Its PEM key' }),
  }),
)

export type DiagnoseOptions = Static<typeof DiagnoseOptions>

/** In a query a switch is spelled as in a setting, or stands alone as on a command line. */
export function optionsIn({ insecure, ...rest }: Static<typeof DiagnoseQuery>): DiagnoseOptions {
  if (insecure === undefined) return rest
  return { ...rest, insecure: insecure === '' || named('insecure', () => boolean.parse(insecure)) }
}
