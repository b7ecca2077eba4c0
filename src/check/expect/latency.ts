import { formatDuration, parseDuration } from '../../lib/durations.js'
import { InputError } from '../../lib/errors.js'
import { atField } from '../../lib/validation.js'
import type { Finding } from '../report/report.js'

/** The position, from 1, of a percentile among `count` sorted values: the nearest-rank method. */
export function rankOf(percent: number, count: number): number {
  // 99.9 * 1000 / 100 is a hair above 999 in floating point.
  return Math.max(1, Math.ceil((percent * count) / 100 - 1e-9))
}

function parsePercentile(name: string): number {
  const percent = name === 'max' ? 100 : Number(/^p(\d+(?:\.\d+)?)$/.exec(name)?.[1])
  if (percent > 0 && percent <= 100) return percent
  throw new InputError('is not a percentile; use max, or one such as p50, p99 or p99.9')
}

export function latency(written: Record<string, string | number>): (durations: number[]) => Finding[] {
  const limits = Object.entries(written).map(([name, limit]) =>
    atField([name], () => ({ name, percent: parsePercentile(name), ms: parseDuration(limit) })),
  )
  return (durations) => {
    const sorted = durations.toSorted((a, b) => a - b)
    return limits.map(({ name, percent, ms }) => {
      const measured = sorted[rankOf(percent, sorted.length) - 1] ?? 0
      return {
        subject: `latency ${name}`,
        passed: measured <= ms,
        expected: `at most ${formatDuration(ms)}`,
        actual: formatDuration(measured),
      }
    })
  }
}
