import type { FastifyRequest } from 'fastify'
import { relayMark } from '../../../core/request/relay-mark.js'
import { endToEnd, type HeaderPairs, pairsOf } from '../../../lib/http.js'

/** What a mesh needs an application to copy, if its spans are to join up. */
const TRACE_CONTEXT = /^(traceparent|tracestate|baggage|b3|x-b3-.*|x-ot-span-context)$/

/** Headers that pods set for each other, which no choice of a user's may replace. */
export function isOwnHeader(name: string): boolean {
  return /^x-infrabin-(chain|relay)$/i.test(name)
}

/** The request's id, its trace context and its headers named in `chosen` (lower-case), for the calls that it causes. */
export function carriedHeaders(request: FastifyRequest, chosen: string[]): HeaderPairs {
  const copied = endToEnd(pairsOf(request.raw.rawHeaders)).filter(([spelled]) => {
    const name = spelled.toLowerCase()
    return (
      TRACE_CONTEXT.test(name) || (chosen.includes(name) && name !== 'x-request-id' && !isOwnHeader(name))
    )
  })
  return [['X-Request-Id', request.id], ...relayMark(request), ...copied]
}
