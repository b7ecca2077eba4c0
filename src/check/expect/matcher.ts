import { isDeepStrictEqual } from 'node:util'
import { createContext, Script } from 'node:vm'
import { formatDuration } from '../../lib/durations.js'
import { InputError, messageOf } from '../../lib/errors.js'
import { isObject } from '../../lib/json.js'
import { SchemaError } from '../../lib/validation.js'
import type { Matcher } from '../scenario/schema.js'
import { asText } from '../scenario/variables.js'
import { type Condition, show } from './expectation.js'

const PATTERN_LIMIT_MS = 2000

/** A pattern can backtrack for hours on a server's text, and only a script can be given a time limit. */
function patternTest(source: string): (text: string) => boolean {
  let pattern: RegExp
  try {
    pattern = new RegExp(source)
  } catch (error) {
    throw new SchemaError(['matches'], messageOf(error))
  }
  const context = createContext({ pattern })
  const script = new Script('pattern.test(text)')
  let gaveUp = false
  return (text) => {
    context.text = text
    try {
      if (!gaveUp) return script.runInContext(context, { timeout: PATTERN_LIMIT_MS })
    } catch {
      gaveUp = true
    }
    throw new InputError(`unknown: the pattern ran past its limit of ${formatDuration(PATTERN_LIMIT_MS)}`)
  }
}

function numberIn(value: unknown): number {
  if (typeof value === 'number') return value
  return typeof value === 'string' && value.trim() !== '' ? Number(value) : Number.NaN
}

/** Headers, cookies and bodies are `text`, so there `3` and `"3"` are the same. In `json` they differ. */
export function parseMatcher(matcher: Matcher, kind: 'text' | 'json'): Condition {
  const { equals, not, contains, matches, present, min, max } = isObject(matcher)
    ? matcher
    : ({ equals: matcher } as Extract<Matcher, object>)
  const typed = (value: unknown): unknown =>
    kind === 'json' ? value : value === null ? undefined : asText(value)
  const conditions: Condition[] = []
  const add = (expected: string, holds: Condition['holds']): number => conditions.push({ expected, holds })

  if (equals !== undefined) add(show(typed(equals)), (value) => isDeepStrictEqual(value, typed(equals)))
  // A misspelt name has no value, and must not pass for being different.
  if (not !== undefined)
    add(
      `a value other than ${show(typed(not))}`,
      (value) => value !== undefined && !isDeepStrictEqual(value, typed(not)),
    )
  if (contains !== undefined) {
    add(`to contain ${show(contains)}`, (value) =>
      Array.isArray(value)
        ? value.includes(contains)
        : value !== undefined && asText(value).includes(String(contains)),
    )
  }
  if (matches !== undefined) {
    const test = patternTest(matches)
    add(`to match /${matches}/`, (value) => value !== undefined && test(asText(value)))
  }
  if (present !== undefined)
    add(present ? 'any value' : 'nothing', (value) => (value !== undefined) === present)
  if (min !== undefined) add(`at least ${min}`, (value) => numberIn(value) >= min)
  if (max !== undefined) add(`at most ${max}`, (value) => numberIn(value) <= max)
  return {
    expected: conditions.map(({ expected }) => expected).join(' and '),
    holds: (value) => conditions.every(({ holds }) => holds(value)),
  }
}
