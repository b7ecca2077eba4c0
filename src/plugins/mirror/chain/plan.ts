import { type Static, Type } from '@sinclair/typebox'
import { InputError } from '../../../lib/errors.js'
import { type HeaderPairs, headerPairs, parseHeaderName } from '../../../lib/http.js'
import { Closed, HeaderMap, Quantity } from '../../../lib/schemas.js'
import { atField } from '../../../lib/validation.js'
import { parseUrl } from '../../../outbound/target.js'
import type { Allowance } from './allowance.js'
import { isOwnHeader } from './carried.js'

const Url = Type.String({ maxLength: 2048 })

export const ChainBody = Closed({
  hops: Type.Array(Type.Union([Url, Type.Array(Url, { minItems: 1 })]), {
    minItems: 1,
    description: 'Base URLs of infrabins, in order; the last may be any URL. A list is called in parallel',
  }),
  headers: Type.Optional(HeaderMap),
  forward_headers: Type.Optional(
    Type.Array(Type.String(), {
      maxItems: 100,
      description: "Names of this request's headers to send to every hop",
    }),
  ),
  forward_credentials: Type.Optional(
    Type.Boolean({ description: "Send this request's Authorization to every hop but the last" }),
  ),
  timeout: Type.Optional(Quantity('For the whole chain. Unset: CHAIN_TIMEOUT')),
})
export type ChainBody = Static<typeof ChainBody>

export interface Plan {
  /** The URLs of each hop. */
  levels: URL[][]
  headers: HeaderPairs
  /** In lower case. */
  forwarded: string[]
}

function checkSize(hops: ChainBody['hops'], { depth, calls }: Allowance): void {
  if (hops.length > depth) {
    throw new InputError(`${hops.length} hops are more than the limit of ${depth} (CHAIN_MAX_DEPTH)`)
  }
  // Every member of a list makes the whole rest of the chain's calls.
  const total = hops.reduceRight((below, hop) => [hop].flat().length * (1 + below), 0)
  if (total > calls) {
    throw new InputError(`these make ${total} calls, more than the limit of ${calls} (CHAIN_MAX_CALLS)`)
  }
}

function chosenName(name: string): string {
  if (isOwnHeader(name)) throw new InputError(`${name} is set by the pods themselves`)
  return parseHeaderName(name)
}

/** Checks the whole chain, so that a mistake in its last hop is found before the first is called. */
export function planChain(body: ChainBody, allowance: Allowance): Plan {
  atField(['hops'], () => checkSize(body.hops, allowance))
  const levels = body.hops.map((hop, i) =>
    [hop]
      .flat()
      .map((text, j) => atField(Array.isArray(hop) ? ['hops', i, j] : ['hops', i], () => parseUrl(text))),
  )
  const headers = atField(['headers'], () => {
    Object.keys(body.headers ?? {}).forEach(chosenName)
    return headerPairs(body.headers)
  })
  const forwarded = (body.forward_headers ?? []).map((name, i) =>
    atField(['forward_headers', i], () => chosenName(name)),
  )
  return { levels, headers, forwarded }
}
