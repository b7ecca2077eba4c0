import type { Static } from '@sinclair/typebox'
import { parseDuration, parseDurationRange, parseSpan, pickDuration } from '../../../lib/durations.js'
import { quote } from '../../../lib/errors.js'
import { atField, SchemaError } from '../../../lib/validation.js'
import type { Random } from '../random.js'
import type { DelaySpec } from './schema.js'

/** Draws a delay in milliseconds. */
export type Latency = (random: Random) => number

/** The 99th percentile of the standard normal distribution. */
const Z_99 = 2.3263478740408408

function standardNormal(random: Random): number {
  return Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random())
}

/** A range is uniform. Percentiles give a log-normal distribution, which has the long tail of a real service. */
export function compileLatency(spec: Static<typeof DelaySpec>): Latency {
  if (typeof spec !== 'object') {
    const range = parseDurationRange(spec)
    return (random) => pickDuration(range, random)
  }
  const p50 = atField(['p50'], () => parseSpan(spec.p50))
  const p99 = atField(['p99'], () => parseDuration(spec.p99))
  if (p99 < p50) throw new SchemaError(['p99'], `${quote(spec.p99)} is less than p50, ${quote(spec.p50)}`)
  const sigma = Math.log(p99 / p50) / Z_99
  return (random) => p50 * Math.exp(sigma * standardNormal(random))
}
