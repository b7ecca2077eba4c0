import { Type } from '@sinclair/typebox'
import type { App } from '../../../core/types.js'
import { formatDuration, parseSpan } from '../../../lib/durations.js'
import { HttpError, InputError, messageOf, named, quote } from '../../../lib/errors.js'

const MAX_LOADS = 64
const DEFAULT_MS = 60_000

export const LoadDuration = Type.Optional(
  Type.String({ description: 'At most MAX_LOAD_DURATION; 1m by default' }),
)
export const LoadStarted = { 202: Type.Object({}, { description: 'The load, which has begun' }) }

/** What a load takes. The work may update it as it goes. */
export type Demand = { kind: 'cpu'; cores: number } | { kind: 'memory'; bytes: number; held_bytes: number }
export type LoadListing = Demand & { started_at: string; ends_at: string }

interface Load {
  describe(): LoadListing
  stop: AbortController
  /** Resolves when all that it took has been given back. */
  ended: Promise<void>
}

/** The CPU and memory loads in progress. */
export class Loads {
  private readonly running = new Set<Load>()

  constructor(private readonly app: App) {}

  list(): LoadListing[] {
    return [...this.running].map((load) => load.describe())
  }

  /** `work` runs until its signal aborts, and settles once it has let go of everything. */
  start(
    demand: Demand,
    duration: string | undefined,
    work: (signal: AbortSignal) => Promise<void>,
  ): LoadListing {
    const { log } = this.app
    const ms = named('for', () => this.parseLifetime(duration))
    if (this.running.size >= MAX_LOADS)
      throw new HttpError(409, `this pod runs its limit of ${MAX_LOADS} loads; DELETE /load ends them`)

    const times = { started_at: new Date().toISOString(), ends_at: new Date(Date.now() + ms).toISOString() }
    const describe = (): LoadListing => ({ ...demand, ...times })
    const stop = new AbortController()
    const timer = setTimeout(() => stop.abort(), ms)
    log.info({ load: describe() }, `${demand.kind} load started`)
    const ended = work(stop.signal)
      .then(
        () => log.info(`${demand.kind} load ended`),
        (error) => log.error(`${demand.kind} load failed: ${messageOf(error)}`),
      )
      .finally(() => {
        clearTimeout(timer)
        this.running.delete(load)
      })
    const load: Load = { describe, stop, ended }
    this.running.add(load)
    return describe()
  }

  async stopAll(): Promise<void> {
    const loads = [...this.running]
    for (const { stop } of loads) stop.abort()
    await Promise.all(loads.map(({ ended }) => ended))
  }

  private parseLifetime(duration: string | undefined): number {
    const limit = this.app.config.MAX_LOAD_DURATION
    const ms = duration === undefined ? Math.min(DEFAULT_MS, limit) : parseSpan(duration)
    if (ms <= limit) return ms
    throw new InputError(
      `${quote(duration)} is above the limit of ${formatDuration(limit)} (MAX_LOAD_DURATION)`,
    )
  }
}
