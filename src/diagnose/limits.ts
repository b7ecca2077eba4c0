import type { Config } from '../config/schema.js'
import { type HostPort, parseNameserver } from '../lib/addresses.js'
import { formatDuration, parseSpan } from '../lib/durations.js'
import { HttpError, InputError, quote } from '../lib/errors.js'
import { Slots } from '../lib/limiters.js'

const MAX_NAMESERVERS = 8

export function parseTimeout(given: string | number | undefined, config: Config): number {
  if (given === undefined) return config.DIAGNOSE_TIMEOUT
  const ms = parseSpan(String(given))
  if (ms <= config.DIAGNOSE_MAX_TIMEOUT) return ms
  const limit = formatDuration(config.DIAGNOSE_MAX_TIMEOUT)
  throw new InputError(`${quote(given)} is longer than the limit of ${limit} (DIAGNOSE_MAX_TIMEOUT)`)
}

/** Each item may itself be a list, apart by commas. Undefined when there are none, which means the pod's own. */
export function parseNameservers(given: string[] = []): HostPort[] | undefined {
  const items = given.flatMap((item) => item.split(','))
  if (items.length > MAX_NAMESERVERS) throw new InputError(`the limit is ${MAX_NAMESERVERS} nameservers`)
  return items.length > 0 ? items.map(parseNameserver) : undefined
}

/** Nobody waits for a turn: the wait would outlast the caller's `timeout`. */
export function slotsFor(route: string, { DIAGNOSE_CONCURRENCY }: Config): Slots {
  const message = `calls to ${route} in progress fill the limit of ${DIAGNOSE_CONCURRENCY} (DIAGNOSE_CONCURRENCY); try again`
  return new Slots(DIAGNOSE_CONCURRENCY, 0, () => new HttpError(503, message))
}
