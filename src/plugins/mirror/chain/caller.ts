import type { App } from '../../../core/types.js'
import { elapsedMs } from '../../../lib/durations.js'
import { HttpError } from '../../../lib/errors.js'
import type { HeaderPairs } from '../../../lib/http.js'
import { maskEmbedded } from '../../../lib/secrets.js'
import { answeredBy, complaintOf, jsonOf } from '../../../outbound/answers.js'
import { failedCheck } from '../../../outbound/failure.js'
import type { Answer } from '../../../outbound/outbound.js'
import { ALLOWANCE_HEADER, type Allowance, formatAllowance, share } from './allowance.js'
import { breaks, callsIn, type Failure, type Hop } from './tree.js'

/** An answer is read as far as a tree of the calls allowed below it could reach. */
const BASE_BYTES = 64 * 1024
const BYTES_PER_CALL = 4 * 1024

export interface Step {
  url: URL
  headers: HeaderPairs
  /** The rest of a chain, to POST. Without it the call is a GET. */
  body?: Buffer
  trusted?: boolean
  /** Advice to add to a failure, by status code. */
  hints?: Record<number, string>
}

function failureOf(step: Step, answer: Answer, calls: Hop[] | undefined): Failure | undefined {
  if (calls && breaks(calls).length > 0) return undefined
  const code = `HTTP_${answer.status}`
  const hint = step.hints?.[answer.status]
  if (answer.status >= 400) {
    return { reason: 'HTTPError', code, detail: `${complaintOf(answer)}${hint ? `; ${hint}` : ''}` }
  }
  if (!step.body || calls) return undefined
  const detail = `${complaintOf(answer)} without passing the chain on; every hop but the last must be an infrabin`
  return { reason: 'UnexpectedAnswer', code, detail }
}

/** Makes the calls of `/chain` and `/call`. */
export class Caller {
  private inFlight = 0

  constructor(private readonly app: App) {}

  /** All at once. The allowance must cover them. */
  async callAll(steps: Step[], allowance: Allowance, signal: AbortSignal): Promise<Hop[]> {
    const limit = this.app.config.CHAIN_MAX_IN_FLIGHT
    // This also ends a loop through a proxy that drops the allowance's header.
    if (this.inFlight + steps.length > limit) {
      throw new HttpError(
        503,
        `${steps.length} more calls would pass the limit of ${limit} open at once (CHAIN_MAX_IN_FLIGHT)`,
      )
    }
    this.inFlight += steps.length
    const below = share(allowance, steps.length)
    return Promise.all(
      steps.map((step) => this.call(step, allowance.ms, below, signal).finally(() => this.inFlight--)),
    )
  }

  private async call(step: Step, timeoutMs: number, below: Allowance, signal: AbortSignal): Promise<Hop> {
    const { url, body, trusted } = step
    const started = performance.now()
    const answer = await this.app.outbound
      .request({
        url,
        body,
        trusted,
        signal,
        timeoutMs,
        method: body ? 'POST' : 'GET',
        headers: [...step.headers, [ALLOWANCE_HEADER, formatAllowance(below)]],
        maxBody: BASE_BYTES + below.calls * BYTES_PER_CALL,
      })
      .catch(failedCheck)
    const duration_ms = elapsedMs(started)
    const shown = maskEmbedded(url.href)

    if (answer.status === 'error') {
      const nobody = { pod: null, version: null, zone: null }
      return { url: shown, ...nobody, ...answer, status_code: null, duration_ms, broke: true, calls: [] }
    }
    const calls = callsIn(jsonOf(answer))
    const failure = failureOf(step, answer, calls)
    return {
      url: shown,
      ...answeredBy(answer),
      status: failure || breaks(calls ?? []).length > 0 ? 'error' : 'ok',
      ...failure,
      status_code: answer.status,
      duration_ms,
      broke: failure !== undefined,
      calls: calls ?? [],
    }
  }
}
