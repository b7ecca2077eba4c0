import type { FastifyRequest } from 'fastify'
import { exchangeOf } from '../../../core/request/exchange.js'
import { elapsedMs } from '../../../lib/durations.js'
import { isObject } from '../../../lib/json.js'
import type { Reason } from '../../../outbound/failure.js'

interface Node {
  /** Null when no infrabin answered. */
  pod: string | null
  version: string | null
  zone: string | null
  /** `error` if this call or any below it failed. */
  status: 'ok' | 'error'
  duration_ms: number
  calls: Hop[]
}

export interface Failure {
  /** `HTTPError`: a status of 400 or more. `UnexpectedAnswer`: a hop that was to pass the chain on did not. */
  reason: Reason | 'HTTPError' | 'UnexpectedAnswer'
  code: string
  detail: string
}

/** One call, as the pod that made it saw it. */
export interface Hop extends Node, Partial<Failure> {
  url: string
  status_code: number | null
  /** The failure is here, and not further down. */
  broke: boolean
}

/** The answer of `/chain` and `/call`. */
export interface Tree extends Node {
  /** The first call that broke, in words. */
  message?: string
  request_id: string
}

function areHops(value: unknown): value is Hop[] {
  return (
    Array.isArray(value) &&
    value.every(
      (hop) =>
        isObject(hop) && typeof hop.url === 'string' && typeof hop.broke === 'boolean' && areHops(hop.calls),
    )
  )
}

/** The calls that the next pod made, if its answer is a tree. */
export function callsIn(json: unknown): Hop[] | undefined {
  return isObject(json) && typeof json.request_id === 'string' && areHops(json.calls) ? json.calls : undefined
}

/** Each call below that broke, with the pods that lead to it. */
export function breaks(calls: Hop[], trail: string[] = []): { hop: Hop; trail: string[] }[] {
  return calls.flatMap((hop) =>
    hop.broke ? [{ hop, trail }] : breaks(hop.calls, [...trail, hop.pod ?? hop.url]),
  )
}

export function treeOf({ server, id, raw }: FastifyRequest, calls: Hop[]): Tree {
  const { pod, version, zone } = server.identity
  const [first, ...others] = breaks(calls, [pod])
  const more = others.length > 0 ? ` (and ${others.length} more)` : ''
  return {
    status: first ? 'error' : 'ok',
    message: first && `${[...first.trail, first.hop.url].join(' -> ')}: ${first.hop.detail}${more}`,
    request_id: id,
    pod,
    version,
    zone,
    duration_ms: elapsedMs(exchangeOf(raw).started),
    calls,
  }
}
