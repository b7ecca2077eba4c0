import { setTimeout as sleep } from 'node:timers/promises'
import { withDeadline } from '../lib/deadline.js'
import { formatDuration } from '../lib/durations.js'
import { orUnreadable } from './expect/expectation.js'
import type { Finding } from './report/report.js'
import { type RoundResult, runRound, type Session } from './round.js'
import type { PlannedStep, Round } from './scenario/step.js'
import type { Variables } from './scenario/variables.js'

const PAUSE_BETWEEN_ROUNDS_MS = 250

export function allPassed(findings: Finding[]): boolean {
  return findings.every(({ passed }) => passed)
}

/** Saves even when the step has failed, because a clean-up step may need the value. */
function save({ saves }: PlannedStep, { last, findings }: RoundResult, variables: Variables): Finding[] {
  if (!last && !allPassed(findings)) return []
  return saves.flatMap(({ name, source, select }) => {
    const found = last ? orUnreadable(() => ({ value: select(last) })) : 'only errors'
    if (typeof found !== 'string' && found.value !== undefined) {
      variables.save(name, found.value)
      return []
    }
    const actual = typeof found === 'string' ? found : 'nothing'
    return [{ subject: `save ${name}`, passed: false, expected: `a value at ${source}`, actual }]
  })
}

/** Waits, then runs rounds until one passes or `within` is over. Rejects when `stop` aborts. */
export async function runStep(
  step: PlannedStep,
  { session, variables }: { session: Session; variables: Variables },
  stop: AbortSignal,
): Promise<{ findings: Finding[]; rounds: number }> {
  const { round, waitMs, withinMs } = step
  if (waitMs > 0) await sleep(waitMs, undefined, { signal: stop })
  if (!round) return { findings: [], rounds: 0 }

  const judged = async (each: Round, signal: AbortSignal): Promise<Finding[]> => {
    const result = await runRound(each, session, signal)
    return [...result.findings, ...save(step, result, variables)]
  }
  if (withinMs === undefined) return { findings: await judged(round, stop), rounds: 1 }

  let findings: Finding[] = []
  let rounds = 0
  return withDeadline(withinMs, stop, async (signal) => {
    try {
      for (;;) {
        findings = await judged(round, signal)
        rounds++
        if (allPassed(findings)) return { findings, rounds }
        await sleep(PAUSE_BETWEEN_ROUNDS_MS, undefined, { signal })
      }
    } catch (error) {
      if (stop.aborted || !signal.aborted) throw error
      const expected = `a round that passes within ${formatDuration(withinMs)}`
      const actual =
        rounds === 0
          ? 'the first round was still waiting for answers'
          : `none of ${rounds} did; the last is shown`
      return { findings: [...findings, { subject: 'within', passed: false, expected, actual }], rounds }
    }
  })
}
