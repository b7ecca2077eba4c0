// The dashboard bundles this file, so the schemas, which need TypeBox, are in fault-rules.ts.
import type { FaultListing } from './fault-rules.js'

/** The ways to end an exchange without a whole, valid response. */
export const ABORT_MODES = ['reset', 'close', 'hang', 'truncate', 'garbage'] as const
export type AbortMode = (typeof ABORT_MODES)[number]

/** Names the rules behind a response that was delayed or replaced. */
export const FAULT_HEADER = 'x-infrabin-fault'

/** What to do to one request: wait, then answer `status`, or `abort`, or, with neither, carry on. */
export interface Fault {
  /** The rule that fired. When several did, their ids in order, joined by commas. */
  id: string
  /** In milliseconds, at most `MAX_DELAY`; 0 for none. */
  delay: number
  /** The rules asked for a longer delay than `MAX_DELAY`. */
  clamped: boolean
  status?: number
  abort?: AbortMode
  /** Whole seconds until a cap on requests per second lets one through again. Comes with status 429. */
  retryAfter?: number
}

/** What rules match on. */
export interface FaultRequest {
  method: string
  /** Without the query and `BASE_PATH`. */
  path: string
  /** The path of the route that answers, where a prefix or an escape makes it differ. A rule may match either. */
  routedPath?: string
  /** By lower-case name. */
  headers: Readonly<Record<string, unknown>>
}

/** The pod's fault rules, for listeners and groups that apply or show them. */
export interface Faults {
  list(): FaultListing[]
  /** The fault for one request, if any. It counts the hit and the metric, so call it once for a request. */
  draw(request: FaultRequest): Fault | undefined
}

declare module 'fastify' {
  interface FastifyInstance {
    /** Undefined when the chaos group is disabled. */
    faults: Faults | undefined
  }
}
