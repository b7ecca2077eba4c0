import { InputError } from '../../lib/errors.js'
import type { Answer } from '../client/answer.js'
import type { Finding } from '../report/report.js'
import type { Selector } from '../scenario/selector.js'
import { Tally } from '../tally.js'

/** Judges one round of a step. It sees each response as it arrives, so none has to be kept. */
export interface Judge {
  see(answer: Answer): void
  findings(): Finding[]
}

/** Makes a judge for each round. */
export type Expectation = () => Judge

/** What a value should be, in words and as a test. */
export interface Condition {
  expected: string
  holds: (value: unknown) => boolean
}

export function show(value: unknown): string {
  return value === undefined ? 'nothing' : JSON.stringify(value)
}

/** Runs `inspect`, or gives the reason why the body that it needs cannot be read. */
export function orUnreadable<T>(inspect: () => T): T | string {
  try {
    return inspect()
  } catch (error) {
    if (error instanceof InputError) return error.message
    throw error
  }
}

/** Something that every response must meet. `mismatch` says what it found in one that does not. */
export function ofEvery(
  subject: string,
  expected: string,
  mismatch: (answer: Answer) => string | undefined,
): Expectation {
  return () => {
    const wrong = new Tally()
    let seen = 0
    return {
      see(answer) {
        seen++
        const actual = orUnreadable(() => mismatch(answer))
        if (actual !== undefined) wrong.add(actual)
      },
      findings: () =>
        wrong.total === 0 ? [] : [{ subject, passed: false, expected, actual: wrong.describe(seen) }],
    }
  }
}

export function ofEveryValue(subject: string, select: Selector, { expected, holds }: Condition): Expectation {
  return ofEvery(subject, expected, (answer) => {
    const value = select(answer)
    return holds(value) ? undefined : show(value)
  })
}
