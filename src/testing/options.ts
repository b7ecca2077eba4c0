import { InputError, quote } from '../lib/errors.js'
import type { Variables } from './types.js'

/** Without types, a setting written beside `env` and not inside it would silently do nothing. */
export function refuseUnknown(options: object, known: string[]): void {
  const stray = Object.keys(options).find((name) => !known.includes(name))
  if (stray !== undefined) throw new InputError(`${quote(stray)} is not an option; use ${known.join(', ')}`)
}

export function environmentOf(variables: Variables = {}): Record<string, string> {
  const entries = Object.entries(variables).filter(([, value]) => value !== undefined)
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]))
}
