/** The position, from 1, of a percentile among `count` sorted values: the nearest-rank method. */
export function rankOf(percent: number, count: number): number {
  // 99.9 * 1000 / 100 is a hair above 999 in floating point.
  return Math.max(1, Math.ceil((percent * count) / 100 - 1e-9))
}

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
  count = 0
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
