import { Tally } from '../lib/tally.js'
import type { Judged } from './incidents.js'
import { keepLatest, type Summary, timeAt } from './summary.js'

/** One failure between two successes is an error, and has no length that could be measured. */
const LEAST_FAILURES = 2

interface Outage {
  startMs: number
  /** When the next request that succeeded was sent, or the last that failed while it is `ongoing`. */
  endMs: number
  ongoing: boolean
  causes: Tally
}

/** Runs in which every request failed. It takes requests in the order sent. */
export class Outages {
  private readonly outages: Outage[] = []
  private readonly ended = { count: 0, totalMs: 0, longestMs: 0 }
  private current: Outage | undefined

  add({ sentMs, cause }: Judged): void {
    const outage = this.current
    if (outage) outage.endMs = sentMs
    if (cause !== undefined) {
      this.current ??= { startMs: sentMs, endMs: sentMs, ongoing: true, causes: new Tally() }
      this.current.causes.add(cause)
      if (this.current.causes.total === LEAST_FAILURES) keepLatest(this.outages, this.current)
      return
    }
    this.current = undefined
    if (!outage || outage.causes.total < LEAST_FAILURES) return
    outage.ongoing = false
    const durationMs = Math.round(sentMs - outage.startMs)
    this.ended.count++
    this.ended.totalMs += durationMs
    this.ended.longestMs = Math.max(this.ended.longestMs, durationMs)
  }

  summary(startedAt: Date): Pick<Summary, Extract<keyof Summary, `outage${string}`>> {
    const outages = this.outages.map(({ startMs, endMs, ongoing, causes }) => ({
      started_at: timeAt(startedAt, startMs),
      offset_ms: Math.round(startMs),
      duration_ms: Math.round(endMs - startMs),
      ongoing,
      failed_requests: causes.total,
      causes: Object.fromEntries(causes.entries()),
    }))
    const open = outages.find(({ ongoing }) => ongoing)
    return {
      outage_count: this.ended.count + (open ? 1 : 0),
      outage_total_ms: this.ended.totalMs + (open?.duration_ms ?? 0),
      outage_longest_ms: Math.max(this.ended.longestMs, open?.duration_ms ?? 0),
      outages,
    }
  }
}
