import { glob } from '../../lib/glob.js'
import { parseHeaderName } from '../../lib/http.js'
import { atField } from '../../lib/validation.js'
import type { Finding } from '../report/report.js'
import type { Expect, Matcher } from '../scenario/schema.js'
import { parseJsonPath, parseSelector, type Selector, valueAt } from '../scenario/selector.js'
import { type Expectation, ofEvery, ofEveryValue, show } from './expectation.js'
import { latency } from './latency.js'
import { parseMatcher } from './matcher.js'
import { parseFraction } from './shares.js'
import { split, sticky } from './spread.js'
import { ANY_STATUS, NOT_AN_ERROR, parseStatuses, type StatusRule } from './status.js'
import { subsetMismatch } from './subset.js'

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
      ofEveryValue(
        `${label} ${name}`,
        selector(name),
        parseMatcher(matcher, label === 'json' ? 'json' : 'text'),
      ),
    ),
  )
}

/** A response that names no pod meets neither kind: nothing shows where it came from. */
function pods(subject: 'pod' | 'never_pod', written: NonNullable<Expect['pod']>): Expectation {
  const names = [written].flat().map(String)
  const patterns = names.map(glob)
  const podOf = parseSelector('pod')
  const expected = `${subject === 'pod' ? '' : 'any pod but '}${names.map(show).join(' or ')}`
  return ofEvery(subject, expected, (answer) => {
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
    field('body', (body) => ofEveryValue('body', parseSelector('body'), parseMatcher(body, 'text'))),
    field('json', (json) => ofEvery('json', show(json), (answer) => subsetMismatch(json, answer.json()))),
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
