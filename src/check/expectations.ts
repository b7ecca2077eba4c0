import { formatDuration, parseDuration } from '../lib/durations.js'
import { InputError, quote } from '../lib/errors.js'
import { glob } from '../lib/glob.js'
import { parseHeaderName } from '../lib/http.js'
import { atField } from '../lib/validation.js'
import { parseFraction, split, sticky } from './distribution.js'
import { type Expectation, everyAnswer, everyValue, parseMatcher, show, subsetMismatch } from './matchers.js'
import type { Finding } from './report.js'
import type { Expect, Matcher } from './schema.js'
import { parseJsonPath, parseSelector, type Selector, valueAt } from './selector.js'

export interface StatusRule {
  expected: string
  accepts: (status: number) => boolean
}

export const NOT_AN_ERROR: StatusRule = { expected: 'a status below 400', accepts: (status) => status < 400 }
const ANY_STATUS: StatusRule = { expected: 'an answer', accepts: () => true }

/** Codes such as 200 and classes such as 2xx. */
export function parseStatuses(items: (string | number)[]): StatusRule {
  const wanted = items.map((item) => {
    const text = String(item).trim().toLowerCase()
    if (/^[1-5](\d\d|xx)$/.test(text)) return text
    throw new InputError(`${quote(item)} is not a status from 100 to 599, or a class such as 2xx`)
  })
  return {
    expected: wanted.join(' or '),
    accepts: (status) => wanted.includes(String(status)) || wanted.includes(`${Math.floor(status / 100)}xx`),
  }
}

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

/** A step's `expect`, ready to judge. */
export interface Expectations {
  /** A request with another status, or with no answer, is an error. */
  status: StatusRule
  /** The share of requests that may be errors. */
  errorRate: number | undefined
  /** These see only the responses that are not errors. */
  ofAnswers: Expectation[]
  ofDurations: (durations: number[]) => Finding[]
}

function headerSelector(text: string): Selector {
  const name = parseHeaderName(text)
  return (answer) => answer.header(name)
}

function pathSelector(text: string): Selector {
  const path = parseJsonPath(text)
  return (answer) => valueAt(answer.json(), path)
}

function byName(
  label: string,
  selector: (name: string) => Selector,
  matchers: Record<string, Matcher>,
): Expectation[] {
  return Object.entries(matchers).map(([name, matcher]) =>
    atField([name], () =>
      everyValue(
        `${label} ${name}`,
        selector(name),
        parseMatcher(matcher, label === 'json' ? 'json' : 'text'),
      ),
    ),
  )
}

/** A response that names no pod fails both `pod` and `never_pod`: nothing shows where it came from. */
function pods(subject: 'pod' | 'never_pod', written: NonNullable<Expect['pod']>): Expectation {
  const names = [written].flat().map(String)
  const patterns = names.map(glob)
  const podOf = parseSelector('pod')
  const expected = `${subject === 'pod' ? '' : 'any pod but '}${names.map(show).join(' or ')}`
  return everyAnswer(subject, expected, (answer) => {
    const pod = podOf(answer)
    if (typeof pod !== 'string') return 'no x-infrabin-pod header'
    return patterns.some((matches) => matches(pod)) === (subject === 'pod') ? undefined : show(pod)
  })
}

export function parseExpectations(expect: Expect, repeat: number): Expectations {
  const field = <K extends keyof Expect, T>(
    key: K,
    parse: (value: Exclude<Expect[K], undefined>) => T,
  ): T | undefined =>
    expect[key] === undefined
      ? undefined
      : atField([key], () => parse(expect[key] as Exclude<Expect[K], undefined>))

  const ofAnswers = [
    field('headers', (headers) => byName('header', headerSelector, headers)),
    field('cookies', (cookies) => byName('cookie', (name) => (answer) => answer.cookies.get(name), cookies)),
    field('body', (body) => everyValue('body', parseSelector('body'), parseMatcher(body, 'text'))),
    field('json', (json) => everyAnswer('json', show(json), (answer) => subsetMismatch(json, answer.json()))),
    field('json_path', (paths) => byName('json', pathSelector, paths)),
    field('pod', (names) => pods('pod', names)),
    field('never_pod', (names) => pods('never_pod', names)),
    field('sticky', (by) => (by === false ? [] : sticky(by === true ? 'pod' : by, repeat))),
    field('split', (written) => split(written, repeat)),
  ]
  return {
    status:
      field('status', (status) => parseStatuses([status].flat())) ??
      (expect.split?.by === 'status' ? ANY_STATUS : NOT_AN_ERROR),
    errorRate: field('error_rate', parseFraction),
    ofAnswers: ofAnswers.flatMap((each) => each ?? []),
    ofDurations: field('latency', latency) ?? (() => []),
  }
}
