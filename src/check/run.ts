import { setMaxListeners } from 'node:events'
import { onAbort } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'
import { InputError, messageOf } from '../lib/errors.js'
import { maskEmbedded } from '../lib/secrets.js'
import { Cookies } from './client/cookies.js'
import type { Dialer } from './client/dialer.js'
import type { Finding, Report, StepReport } from './report/report.js'
import type { Session } from './round.js'
import { allPassed, runStep } from './run-step.js'
import type { Entry, Plan } from './scenario/plan.js'
import { authorization } from './scenario/request.js'
import type { Step } from './scenario/schema.js'
import { planStep } from './scenario/step.js'
import { UnsavedError } from './scenario/variables.js'

const MAX_LINE_LENGTH = 300

export interface RunOptions {
  dial: Dialer
  /** Fails the step in progress. Clean-up still runs. */
  signal?: AbortSignal
  onStep?: (step: StepReport) => void
}

type Outcome = Pick<StepReport, 'name' | 'status' | 'skip_reason' | 'rounds' | 'findings'>

function nameOf({ name, request, wait }: Step): string {
  if (name !== undefined || !request) return String(name ?? `wait ${wait}`)
  const { method, url, path = '/', json, form, text } = request
  const hasBody = [json, form, text].some((body) => body !== undefined)
  return `${method?.toUpperCase() ?? (hasBody ? 'POST' : 'GET')} ${maskEmbedded(url ?? path)}`
}

function skipped(step: Step, skip_reason: string): Outcome {
  return { name: nameOf(step), status: 'skipped', skip_reason, rounds: 0, findings: [] }
}

async function attempt(
  { step, cleanup }: Entry,
  plan: Plan,
  session: Session,
  stop: AbortSignal,
): Promise<Outcome> {
  const { variables, surroundings } = plan
  let filled = step
  const failed = (subject: string, expected: string, actual: string): Outcome => ({
    name: nameOf(filled),
    status: 'failed',
    rounds: 0,
    findings: [{ subject, passed: false, expected, actual }],
  })
  try {
    filled = variables.fill(step)
    const planned = planStep(filled, surroundings)
    variables.keepSecret(
      authorization(filled.request?.auth ?? surroundings.defaults.auth)?.replace(/^\w+ /, '') ?? '',
    )
    const { findings, rounds } = await runStep(planned, { session, variables }, stop)
    return { name: nameOf(filled), status: allPassed(findings) ? 'passed' : 'failed', rounds, findings }
  } catch (error) {
    if (stop.aborted) return failed('step', 'to finish', 'interrupted')
    if (error instanceof UnsavedError && cleanup) return skipped(step, error.message)
    // Nothing is thrown on, whatever it is, or the clean-up would not run.
    const expected = error instanceof InputError ? 'to be valid with the saved values' : 'to finish'
    return failed('step', expected, messageOf(error))
  }
}

/** Runs the steps up to the first that fails, and then every clean-up step. */
export async function runPlan(plan: Plan, { dial, signal, onStep }: RunOptions): Promise<Report> {
  const { variables } = plan
  const session: Session = { dial, cookies: new Cookies(), requests: 0 }
  const [interruptible, relentless] = [new AbortController(), new AbortController()]
  setMaxListeners(0, interruptible.signal, relentless.signal)
  const unfollow = signal && onAbort(signal, () => interruptible.abort())
  // Masked before it is cut, or the start of a long token would be left.
  const shown = (text: string): string =>
    variables
      .mask(text)
      .split('\n')
      .map((line) => (line.length > MAX_LINE_LENGTH ? `${line.slice(0, MAX_LINE_LENGTH)}...` : line))
      .join('\n')
  const shownFinding = ({ subject, passed, expected, actual }: Finding): Finding => ({
    subject: shown(subject),
    passed,
    expected: shown(expected),
    actual: shown(actual),
  })

  const started_at = new Date().toISOString()
  const started = performance.now()
  const steps: StepReport[] = []
  let passed = true
  for (const entry of plan.entries) {
    const { step, cleanup, line } = entry
    const stepStarted = performance.now()
    session.requests = 0
    const outcome: Outcome =
      passed || cleanup
        ? await attempt(entry, plan, session, (cleanup ? relentless : interruptible).signal)
        : skipped(step, 'an earlier step failed')
    for (const name of Object.keys(step.save ?? {})) variables.reserve(name)
    passed &&= outcome.status !== 'failed'
    const report: StepReport = {
      ...outcome,
      name: shown(outcome.name),
      cleanup,
      line,
      requests: session.requests,
      duration_ms: elapsedMs(stepStarted),
      findings: outcome.findings.map(shownFinding),
    }
    steps.push(report)
    onStep?.(report)
  }
  unfollow?.()
  return { name: shown(plan.name), passed, started_at, duration_ms: elapsedMs(started), steps }
}
