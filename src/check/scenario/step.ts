import { integer } from '../../config/setting.js'
import { parseDuration, parseSpan } from '../../lib/durations.js'
import { InputError, quote } from '../../lib/errors.js'
import { atField, SchemaError } from '../../lib/validation.js'
import type { Call } from '../client/send.js'
import { type Expectations, parseExpectations } from '../expect/expectations.js'
import { buildCall, type Surroundings } from './request.js'
import type { Step } from './schema.js'
import { parseSelector, type Selector } from './selector.js'
import { VARIABLE_NAME } from './variables.js'

const REPEAT = integer(1, 100_000)
const CONCURRENCY = integer(1, 100)

/** The requests of one step, and how to judge them. */
export interface Round {
  call: Call
  repeat: number
  concurrency: number
  /** The first request sets the cookie that the rest must carry. */
  firstAlone: boolean
  /** `copied` gives each request the cookies so far and keeps none that it gets. */
  cookies: 'shared' | 'copied' | 'none'
  expectations: Expectations
}

export interface PlannedStep {
  waitMs: number
  withinMs?: number
  round?: Round
  saves: { name: string; source: string; select: Selector }[]
}

function parseSave([name, source]: [string, string]): PlannedStep['saves'][number] {
  return atField(['save', name], () => {
    if (!VARIABLE_NAME.test(name))
      throw new InputError(`${quote(name)} is not a name of letters, digits, _ and -`)
    return { name, source, select: parseSelector(source) }
  })
}

/** Reads a step whose variables are filled in. */
export function planStep(step: Step, surroundings: Surroundings): PlannedStep {
  const { name: _name, wait, ...rest } = step
  const { request, within, expect = {} } = rest
  const waitMs = atField(['wait'], () => parseDuration(wait ?? 0))
  if (!request) {
    if (wait !== undefined && Object.keys(rest).length === 0) return { waitMs, saves: [] }
    throw new SchemaError(['request'], 'is required, unless the step only has a wait')
  }

  const repeat = atField(['repeat'], () => REPEAT.parse(String(step.repeat ?? 1)))
  const usesCookies = request.cookies ?? surroundings.defaults.cookies ?? true
  return {
    waitMs,
    withinMs: within === undefined ? undefined : atField(['within'], () => parseSpan(String(within))),
    round: {
      call: atField(['request'], () => buildCall(request, surroundings)),
      repeat,
      concurrency: atField(['concurrency'], () => CONCURRENCY.parse(String(step.concurrency ?? 1))),
      firstAlone: Boolean(expect.sticky),
      // The test of a split needs independent requests, and an affinity cookie would tie them all to the first.
      cookies: usesCookies ? (expect.split ? 'copied' : 'shared') : 'none',
      expectations: atField(['expect'], () => parseExpectations(expect, repeat)),
    },
    saves: Object.entries(step.save ?? {}).map(parseSave),
  }
}
