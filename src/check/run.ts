import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { onAbort, withDeadline } from '../lib/deadline.js'
import { elapsedMs, formatDuration } from '../lib/durations.js'
import { InputError, messageOf } from '../lib/errors.js'
import { maskEmbedded } from '../lib/secrets.js'
import type { Dialer } from '../outbound/dialer.js'
import { OutboundError } from '../outbound/failure.js'
import { type Answer, Cookies, send } from './client.js'
import { formatShare } from './distribution.js'
import { orBodyError } from './matchers.js'
import { type Entry, type Plan, type PlannedStep, planStep, type Round } from './plan.js'
import type { Finding, Report, StepReport } from './report.js'
import { authorization } from './request.js'
import type { Step } from './schema.js'
import { Tally } from './tally.js'
import { UnsavedError, type Variables } from './variables.js'

/** What lasts from one step to the next. */
interface Session {
  dial: Dialer
  cookies: Cookies
  requests: number
}

interface RoundResult {
  findings: Finding[]
  /** The last response that was not an error. */
  last: Answer | undefined
}

function cookiesFor({ cookies }: Round, session: Session): Cookies {
  if (cookies === 'shared') return session.cookies
  return cookies === 'copied' ? session.cookies.copy() : new Cookies()
}

function errorFindings({ expectations }: Round, errors: Tally, sent: number, allowed: number): Finding[] {
  const { status, errorRate } = expectations
  const causes = errors.describe(sent)
  const passed = errors.total <= allowed
  if (errorRate === undefined)
    return passed ? [] : [{ subject: 'status', passed, expected: status.expected, actual: causes }]
  const actual = `${formatShare(errors.total / sent)} (${errors.total} of ${sent})\n${causes}`.trimEnd()
  return [{ subject: 'error_rate', passed, expected: `at most ${formatShare(errorRate)}`, actual }]
}

/** Sends a step's requests once and evaluators them. Rejects when `signal` aborts. */
async function runRound(round: Round, session: Session, signal: AbortSignal): Promise<RoundResult> {
  const { call, repeat, expectations } = round
  const evaluators = expectations.ofAnswers.map((expectation) => expectation())
  const allowed = Math.floor((expectations.errorRate ?? 0) * repeat + 1e-9)
  const errors = new Tally()
  const durations: number[] = []
  let sent = 0
  let unanswered = 0
  let last: Answer | undefined
  let firstRejected: Answer | undefined

  const sendOne = async (): Promise<void> => {
    sent++
    session.requests++
    const cookies = cookiesFor(round, session)
    const started = performance.now()
    const answer = await send(call, session.dial, cookies, signal).catch((error: unknown) => {
      if (signal.aborted || !(error instanceof OutboundError)) throw error
      unanswered++
      errors.add(`no answer: ${error.message} (${error.code})`)
    })
    durations.push(elapsedMs(started))
    if (!answer) return
    if (expectations.status.accepts(answer.status)) {
      last = answer
      for (const evaluator of evaluators) evaluator.see(answer)
      return
    }
    firstRejected ??= answer
    const pod = answer.header('x-infrabin-pod')
    errors.add(pod ? `${answer.status} from ${pod}` : String(answer.status))
  }
  // Once too many got no answer the verdict is certain, and the rest could each cost a whole timeout.
  const work = async (): Promise<void> => {
    while (sent < repeat && unanswered <= allowed) await sendOne()
  }
  if (round.firstAlone) await sendOne()
  await Promise.all(Array.from({ length: round.concurrency }, work))

  const findings = errorFindings(round, errors, sent, allowed)
  const [failure] = findings.filter(({ passed }) => !passed)
  // The body of an error, such as "no healthy upstream", is often the whole explanation.
  const body = failure && orBodyError(() => firstRejected?.text().trim())
  if (failure && body)
    failure.actual += `\nbody of the first ${firstRejected?.status}: ${body.replace(/\s+/g, ' ')}`
  if (failure && sent < repeat) failure.actual += `\nstopped after ${sent} of ${repeat} requests`
  if (sent < repeat) return { findings, last }

  if (last) findings.push(...evaluators.flatMap((evaluator) => evaluator.findings()))
  else if (!failure && evaluators.length > 0)
    findings.push({ subject: 'responses', passed: false, expected: 'one to judge', actual: 'only errors' })
  return { findings: [...findings, ...expectations.ofDurations(durations)], last }
}

const PAUSE_BETWEEN_ROUNDS_MS = 250

function allPassed(findings: Finding[]): boolean {
  return findings.every(({ passed }) => passed)
}

/** Saves even when the step has failed, because a clean-up step may need the value. */
function save({ saves }: PlannedStep, { last, findings }: RoundResult, variables: Variables): Finding[] {
  if (!last && !allPassed(findings)) return []
  return saves.flatMap(({ name, source, select }) => {
    const found = last ? orBodyError(() => ({ value: select(last) })) : 'only errors'
    if (typeof found !== 'string' && found.value !== undefined) {
      variables.save(name, found.value)
      return []
    }
    const actual = typeof found === 'string' ? found : 'nothing'
    return [{ subject: `save ${name}`, passed: false, expected: `a value at ${source}`, actual }]
  })
}

/** Waits, then runs rounds until one passes or `within` is over. Rejects when `stop` aborts. */
async function runStep(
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

const MAX_LINE_LENGTH = 300

interface RunOptions {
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
  const { variables, context } = plan
  let filled = step
  const failed = (subject: string, expected: string, actual: string): Outcome => ({
    name: nameOf(filled),
    status: 'failed',
    rounds: 0,
    findings: [{ subject, passed: false, expected, actual }],
  })
  try {
    filled = variables.fill(step)
    const planned = planStep(filled, context)
    variables.keepSecret(
      authorization(filled.request?.auth ?? context.defaults.auth)?.replace(/^\w+ /, '') ?? '',
    )
    const { findings, rounds } = await runStep(planned, { session, variables }, stop)
    return { name: nameOf(filled), status: allPassed(findings) ? 'passed' : 'failed', rounds, findings }
  } catch (error) {
    if (stop.aborted) return failed('step', 'to finish', 'interrupted')
    if (error instanceof UnsavedError && cleanup) return skipped(step, error.message)
    // No error is rethrown, because the clean-up steps must still run.
    const expected = error instanceof InputError ? 'to be valid with the saved values' : 'to finish'
    return failed('step', expected, messageOf(error))
  }
}

/** Runs the steps up to the first that fails, and then every clean-up step. */
export async function runPlan(plan: Plan, { dial, signal, onStep }: RunOptions): Promise<Report> {
  const { variables } = plan
  const session: Session = { dial, cookies: new Cookies(), requests: 0 }
  const [interruptible, uninterruptible] = [new AbortController(), new AbortController()]
  setMaxListeners(0, interruptible.signal, uninterruptible.signal)
  const unlisten = signal && onAbort(signal, () => interruptible.abort())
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
        ? await attempt(entry, plan, session, (cleanup ? uninterruptible : interruptible).signal)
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
  unlisten?.()
  return { name: shown(plan.name), passed, started_at, duration_ms: elapsedMs(started), steps }
}
