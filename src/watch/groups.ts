import { rankOf } from '../check/expectations.js'
import { type HeaderPairs, headerValue } from '../lib/http.js'

/** Each bucket is this much wider than the last: under 3,000 of them span a microsecond to the longest timeout. */
const GROWTH = 1.01
const LEAST_MS = 0.001

export interface Percentiles {
  p50: number
  p90: number
  p99: number
  max: number
}

/** Latencies of a run of any length in bounded memory. A percentile is at most 1% too high. */
export class Histogram {
  private readonly buckets = new Map<number, number>()
  private count = 0
  private max = 0

  add(ms: number): void {
    const bucket = Math.ceil(Math.log(Math.max(ms, LEAST_MS)) / Math.log(GROWTH))
    this.buckets.set(bucket, (this.buckets.get(bucket) ?? 0) + 1)
    this.count++
    this.max = Math.max(this.max, ms)
  }

  percentiles(): Percentiles | null {
    if (this.count === 0) return null
    const sorted = [...this.buckets].sort(([a], [b]) => a - b)
    const at = (percent: number): number => {
      let remaining = rankOf(percent, this.count)
      const [bucket = 0] =
        sorted.find(([, count]) => {
          remaining -= count
          return remaining <= 0
        }) ?? []
      return Math.min(Number((GROWTH ** bucket).toFixed(3)), this.max)
    }
    return { p50: at(50), p90: at(90), p99: at(99), max: this.max }
  }
}

export const MAX_GROUPS = 1000
const MAX_NAME_LENGTH = 253

/** How far back the recent share looks. */
export const RECENT_SECONDS = 5

/** What became of one request. */
export interface Outcome {
  latencyMs: number
  /** Undefined when no response began. */
  headers?: HeaderPairs
  /** A status or a system's code, and the same in words. */
  error?: { code: string; detail: string }
}

export interface GroupSummary {
  /** The header's value, or `(no answer)`, `(no header)` or `(others)`. */
  name: string
  requests: number
  share: number
  recent_share: number
  errors: number
  latency_ms: Percentiles | null
}

/** A header's value as a name, of bounded length. */
export function nameIn({ headers = [] }: Outcome, header: string): string | undefined {
  return headerValue(headers, header)?.slice(0, MAX_NAME_LENGTH) || undefined
}

/** Requests, errors and latency for each value of one header. */
export class Groups {
  private readonly groups = new Map<string, { requests: number; errors: number; latency: Histogram }>()
  private readonly bySecond = new Map<number, Map<string, number>>()
  private total = 0

  constructor(private readonly header: string) {}

  add(outcome: Outcome, nowMs: number): void {
    const own = outcome.headers ? (nameIn(outcome, this.header) ?? '(no header)') : '(no answer)'
    const name = this.groups.has(own) || this.groups.size < MAX_GROUPS ? own : '(others)'
    const group = this.groups.get(name) ?? { requests: 0, errors: 0, latency: new Histogram() }
    this.groups.set(name, group)
    this.total++
    group.requests++
    if (outcome.error) group.errors++
    group.latency.add(outcome.latencyMs)

    const second = Math.floor(nowMs / 1000)
    const counts = this.bySecond.get(second) ?? new Map<string, number>()
    this.bySecond.set(second, counts.set(name, (counts.get(name) ?? 0) + 1))
    this.forgetBefore(second - RECENT_SECONDS)
  }

  /** By name, so that rows keep their places in the live view. */
  summary(nowMs: number): GroupSummary[] {
    this.forgetBefore(Math.floor(nowMs / 1000) - RECENT_SECONDS)
    const recent = (name: string): number =>
      [...this.bySecond.values()].reduce((sum, counts) => sum + (counts.get(name) ?? 0), 0)
    const recentTotal = [...this.groups.keys()].reduce((sum, name) => sum + recent(name), 0)
    return [...this.groups]
      .sort(([a], [b]) => Number(a.startsWith('(')) - Number(b.startsWith('(')) || (a < b ? -1 : 1))
      .map(([name, { requests, errors, latency }]) => ({
        name,
        requests,
        share: requests / this.total,
        recent_share: recentTotal === 0 ? 0 : recent(name) / recentTotal,
        errors,
        latency_ms: latency.percentiles(),
      }))
  }

  private forgetBefore(second: number): void {
    for (const each of this.bySecond.keys()) if (each < second) this.bySecond.delete(each)
  }
}
