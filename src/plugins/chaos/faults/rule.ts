import { parseSpan } from '../../../lib/durations.js'
import { InputError, quote } from '../../../lib/errors.js'
import { atField, SchemaError } from '../../../lib/validation.js'
import { parseStatuses, type StatusPicker } from '../status-codes.js'
import { compileLatency, type Latency } from './latency.js'
import { compileMatch, type Matcher } from './match.js'
import type { RuleSpec } from './schema.js'

/** A rule that is known to be good. It has no state, so a looping timeline can put it in force many times. */
export interface Rule {
  spec: RuleSpec
  matches: Matcher
  rate: number | undefined
  maxRps: number | undefined
  status: StatusPicker | undefined
  delay: Latency | undefined
  lifetime: number | undefined
}

function checkEffects(spec: RuleSpec): void {
  if (spec.max_rps !== undefined) {
    const other = (['rate', 'status', 'delay', 'abort'] as const).find((field) => spec[field] !== undefined)
    if (other) throw new SchemaError([other], 'cannot be in a rule with max_rps; add a second rule')
  } else if (spec.status !== undefined && spec.abort !== undefined) {
    throw new SchemaError(['abort'], 'cannot be in a rule with status, since an abort sends none; keep one')
  } else if (spec.status === undefined && spec.delay === undefined && spec.abort === undefined) {
    throw new InputError('the rule does nothing; give it a status, delay, abort or max_rps')
  }
}

/** Takes text too, because `helm --set` turns 0.5 into "0.5". */
function parseNumber(input: string | number, min: number, max: number): number {
  const value = typeof input === 'number' || /^(\d+(\.\d*)?|\.\d+)$/.test(input) ? Number(input) : Number.NaN
  if (value >= min && value <= max) return value
  throw new InputError(`${quote(input)} is not a number from ${min} to ${max}`)
}

function field<T, R>(name: string, value: T | undefined, parse: (value: T) => R): R | undefined {
  return value === undefined ? undefined : atField([name], () => parse(value))
}

/** Checks what a schema cannot. A complaint names its field. */
export function compileRule(spec: RuleSpec): Rule {
  const rule: Rule = {
    spec,
    matches: atField(['match'], () => compileMatch(spec.match ?? {})),
    rate: field('rate', spec.rate, (rate) => parseNumber(rate, 0, 1)),
    maxRps: field('max_rps', spec.max_rps, (cap) => parseNumber(cap, 0.001, 1_000_000)),
    status: field('status', spec.status, (status) => parseStatuses(String(status))),
    delay: field('delay', spec.delay, compileLatency),
    lifetime: field('for', spec.for, parseSpan),
  }
  checkEffects(spec)
  return rule
}

export function compileRules(specs: RuleSpec[]): Rule[] {
  return specs.map((spec, i) => atField([i], () => compileRule(spec)))
}
