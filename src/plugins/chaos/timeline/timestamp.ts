import { InputError, quote } from '../../../lib/errors.js'

const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)$/

/** Milliseconds since the epoch. `Date.parse` alone would guess a missing zone, and take 30 February. */
export function parseTimestamp(text: string): number {
  const [, date, time, fraction = '', zone] = RFC_3339.exec(text.trim().toUpperCase()) ?? []
  const ms = Date.parse(`${date}T${time}${fraction.slice(0, 4)}${zone}`)
  if (date && !Number.isNaN(ms) && new Date(`${date}T${time}Z`).toISOString().startsWith(date)) return ms
  throw new InputError(`${quote(text)} is not an RFC 3339 time with a zone; write it as 2030-01-31T14:00:00Z`)
}
