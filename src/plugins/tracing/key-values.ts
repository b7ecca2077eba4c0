import { InputError } from '../../lib/errors.js'

/** OpenTelemetry's `name=value,name=value`. A complaint never quotes the text, which may hold a key. */
export function parseKeyValues(text = ''): Record<string, string> {
  const entries = text.split(',').flatMap((entry, i): [string, string][] => {
    if (entry.trim() === '') return []
    const mark = entry.indexOf('=')
    const [name, value] = [entry.slice(0, mark).trim(), entry.slice(mark + 1).trim()]
    if (mark === -1 || name === '') throw new InputError(`entry ${i + 1} is not name=value`)
    try {
      return [[decodeURIComponent(name), decodeURIComponent(value)]]
    } catch {
      throw new InputError(`entry ${i + 1} has a broken percent-escape; write % as %25`)
    }
  })
  return Object.fromEntries(entries)
}
