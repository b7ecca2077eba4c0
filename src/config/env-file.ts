import { InputError } from '../lib/errors.js'
import type { Environment } from './schema.js'

const NAME = /^\s*(?:export\s+)?([A-Za-z_][\w.-]*)\s*=[ \t\u00a0]*/
const QUOTED = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')[ \t\u00a0]*(?:#[^\n]*)?(?:\n|$)/s

/**
 * Reads `NAME=value` lines, with `#` comments, an optional `export`, and quotes that may span lines.
 * Node's own parser skips a line that it cannot read, which would leave a mistyped AUTH_TOKEN unset.
 */
export function parseEnvFile(text: string): Environment {
  const entries: [string, string][] = []
  let rest = text
  const takeLine = (): string => {
    const [line = ''] = rest.split('\n', 1)
    rest = rest.slice(line.length + 1)
    return line
  }
  const fail = (problem: string): InputError =>
    new InputError(`line ${text.slice(0, text.length - rest.length).split('\n').length} ${problem}`)

  while (rest !== '') {
    const [line = ''] = rest.split('\n', 1)
    if (line.trim() === '' || line.trim().startsWith('#')) {
      takeLine()
      continue
    }
    const [start, name] = NAME.exec(line) ?? []
    if (start === undefined || name === undefined) throw fail('is not NAME=value')
    rest = rest.slice(start.length)
    if (/^[\u2018\u201c]/.test(rest)) throw fail('has typographic quotes; write straight ones')
    if (!/^["']/.test(rest)) {
      const value = start.slice(-1) + takeLine()
      entries.push([name, value.replace(/\s#.*/, '').slice(1).trim()])
      continue
    }
    const [whole, double, single = ''] = QUOTED.exec(rest) ?? []
    if (whole === undefined) throw fail('has a quote that is not closed, or text after its end')
    entries.push([
      name,
      double?.replace(/\\(["\\n])/g, (_, char: string) => (char === 'n' ? '\n' : char)) ?? single,
    ])
    rest = rest.slice(whole.length)
  }
  return Object.fromEntries(entries)
}
