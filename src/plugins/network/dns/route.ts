import { isIP } from 'node:net'
import { type Static, Type } from '@sinclair/typebox'
import type { Config } from '../../../config/schema.js'
import { clientSignal } from '../../../core/response/replies.js'
import type { Routes } from '../../../core/types.js'
import { parseDnsName } from '../../../diagnose/dns-names.js'
import { parseNameservers, parseTimeout, slotsFor } from '../../../diagnose/limits.js'
import { formatHostPort, withoutBrackets } from '../../../lib/addresses.js'
import { InputError, named } from '../../../lib/errors.js'
import { Closed, Quantity } from '../../../lib/schemas.js'
import { parseHosts } from '../../../outbound/resolver-config.js'
import { parseRecordType, RECORD_TYPES } from './records.js'
import type { DnsQuestion } from './resolve.js'

const MAX_HOSTS_SHOWN = 1000

const DnsQuery = Type.Partial(
  Closed({
    type: Type.String({ description: `${RECORD_TYPES.join(', ')}. By default A, or PTR for an address` }),
    server: Type.Array(Type.String(), {
      description:
        "IP addresses, each with an optional port, in place of the pod's nameservers and hosts file",
    }),
    timeout: Quantity('One limit for all the questions'),
  }),
)

function questionOf(text: string, query: Static<typeof DnsQuery>, config: Config): DnsQuestion {
  const address = isIP(withoutBrackets(text)) ? withoutBrackets(text) : undefined
  // An empty field of a form means the default.
  const type = named('type', () => parseRecordType(query.type || (address ? 'PTR' : 'A')))
  if (address && type !== 'PTR')
    throw new InputError(`type: ${address} is an address, which has only PTR records`)
  return {
    name: address ?? named('name', () => parseDnsName(text)),
    type,
    servers: named('server', () => parseNameservers(query.server?.filter(Boolean))),
    timeoutMs: named('timeout', () => parseTimeout(query.timeout, config)),
  }
}

export const dnsRoutes: Routes = (app, { config }) => {
  const slots = slotsFor('/dns/:name', config)

  app.get(
    '/dns',
    {
      config: { access: 'control' },
      schema: { summary: "The pod's nameservers, search list, ndots and hosts file" },
    },
    async () => {
      const { files } = app.outbound
      const { nameservers, search, ndots, options, fromSystem } = await files.config()
      const hosts = parseHosts(await files.hosts())
      return {
        nameservers: nameservers.map(formatHostPort),
        search,
        ndots,
        options,
        hosts: hosts.slice(0, MAX_HOSTS_SHOWN),
        resolv_conf: config.RESOLV_CONF,
        hosts_file: config.HOSTS_FILE,
        warnings: [
          fromSystem &&
            `${config.RESOLV_CONF} cannot be read or names no nameserver, so these are the system's.`,
          nameservers.length > 3 && 'Most programs use only the first three nameservers.',
          hosts.length > MAX_HOSTS_SHOWN &&
            `Only ${MAX_HOSTS_SHOWN} of ${hosts.length} hosts entries are shown.`,
        ].filter(Boolean),
      }
    },
  )

  app.get(
    '/dns/:name',
    {
      config: { access: 'control' },
      schema: {
        summary: 'Look up a name as the pod would, and list each question that was asked',
        params: Type.Object({ name: Type.String({ description: 'A name, or an address for PTR' }) }),
        querystring: DnsQuery,
      },
    },
    async ({ params, query }, reply) => {
      const question = questionOf(params.name, query, config)
      const { resolveName } = await import('./resolve.js')
      const signal = clientSignal(reply)
      return slots.run(() => resolveName(question, app.outbound, signal), signal)
    },
  )
}
