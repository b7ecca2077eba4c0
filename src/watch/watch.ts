import { setMaxListeners } from 'node:events'
import type { Agent } from 'node:http'
import type { StatusRule } from '../check/expectations.js'
import { Tally } from '../check/tally.js'
import { onAbort } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'
import { type HeaderPairs, pairsOf } from '../lib/http.js'
import { maskEmbedded } from '../lib/secrets.js'
import type { Dialer } from '../outbound/dialer.js'
import { OutboundError } from '../outbound/failure.js'
import { connectionPool, exchange, fetchAnswer, type Message } from '../outbound/http-client.js'
import type { TlsOptions } from '../outbound/sockets.js'
import type { Outcome } from './groups.js'
import { Groups, Histogram } from './groups.js'
import { History, type WatchEvent } from './history.js'
import type { Summary } from './summary.js'

/** A body is read so that one cut short counts as an error, but no further than this. */
const MAX_BODY_BYTES = 2 ** 20

interface Target extends Message {
  tls: TlsOptions
  timeoutMs: number
  keepAlive: boolean
  status: StatusRule
}

/** Sends the watched request, and turns whatever happens to it into an outcome. Rejects only when `stop` aborts. */
async function probe(
  target: Target,
  dial: Dialer,
  pool: Agent | undefined,
  stop: AbortSignal,
): Promise<Outcome> {
  const started = performance.now()
  const call = { ...target, signal: stop, maxBody: MAX_BODY_BYTES }
  let headers: HeaderPairs | undefined
  let error: Outcome['error']
  try {
    const { status } = await fetchAnswer(call, async (message, signal) => {
      const response = await exchange(pool ?? (await dial(target.url, target.tls, signal)), message, signal)
      // Taken now, so that a body which breaks off is still counted against its pod.
      headers = pairsOf(response.rawHeaders)
      return response
    })
    if (!target.status.accepts(status)) error = { code: String(status), detail: `status ${status}` }
  } catch (thrown) {
    if (stop.aborted || !(thrown instanceof OutboundError)) throw thrown
    error = { code: thrown.code, detail: thrown.message }
  }
  return { latencyMs: elapsedMs(started), headers, error }
}

/** Further behind than this, the process was suspended or starved, and catching up would be a burst. */
const MAX_LAG_MS = 1000

interface Ticker {
  /** Called at each turn, with the time since the start. */
  due(atMs: number): void
  /** Called with the number of turns that were given up. */
  missed(count: number): void
}

/** Keeps a steady rate for a duration, or until `stop`. Each turn is timed from the start, so lateness never adds up. */
function keepRate(rate: number, durationMs: number, ticker: Ticker, stop: AbortSignal): Promise<void> {
  const interval = 1000 / rate
  const turns = Math.ceil(durationMs / interval - 1e-9)
  const started = performance.now()
  const now = (): number => performance.now() - started
  let turn = 0
  let timer: NodeJS.Timeout | undefined

  return new Promise((resolve) => {
    const tick = (): void => {
      const missed = Math.min(Math.ceil((now() - MAX_LAG_MS) / interval), turns) - turn
      if (missed > 0) {
        ticker.missed(missed)
        turn += missed
      }
      for (const until = now(); turn < turns && turn * interval <= until; turn++) ticker.due(now())
      if (turn >= turns && now() >= durationMs) resolve()
      else timer = setTimeout(tick, Math.max(0, Math.min(turn * interval, durationMs) - now()))
    }
    timer = setTimeout(tick)
    onAbort(stop, () => {
      clearTimeout(timer)
      resolve()
    })
  })
}

const MAX_IN_FLIGHT = 5000

/** This machine ran out of sockets, which is no outage of the service. */
const LOCAL_ERRORS = ['EMFILE', 'ENFILE']

export interface WatchOptions {
  target: Target
  rate: number
  /** Infinity to go on until stopped. */
  durationMs: number
  /** What the user called the grouping, and the header that it means. */
  by: { name: string; header: string }
}

/** One run of `infrabin watch`. Its clock starts when it is made. */
export class Watch {
  private readonly startedAt = new Date()
  private readonly started = performance.now()
  private readonly counts = { requests: 0, unfinished: 0, skipped: 0 }
  private readonly latency = new Histogram()
  private readonly errors = new Tally()
  private readonly groups: Groups
  private readonly history: History
  private endedMs: number | undefined

  constructor(
    private readonly options: WatchOptions,
    onEvent: (event: WatchEvent) => void,
  ) {
    this.groups = new Groups(options.by.header)
    this.history = new History(this.startedAt, onEvent)
  }

  /** At the end of the duration it waits for the requests in flight. `stop` leaves them unfinished. */
  async run(dial: Dialer, stop: AbortSignal): Promise<void> {
    const { target, rate, durationMs } = this.options
    const pool = target.keepAlive
      ? connectionPool((signal) => dial(target.url, target.tls, signal))
      : undefined
    const inFlight = new Set<Promise<void>>()
    const cancel = new AbortController()
    setMaxListeners(0, cancel.signal)
    const unlisten = onAbort(stop, () => cancel.abort())
    let sent = 0
    let crash: unknown

    const missed = (count: number): void => {
      this.counts.skipped += count
    }
    const due = (sentMs: number): void => {
      if (inFlight.size >= MAX_IN_FLIGHT) return void missed(1)
      const sequence = sent++
      this.counts.unfinished++
      const request = probe(target, dial, pool, cancel.signal)
        .then((outcome) => this.record(sequence, sentMs, outcome))
        .catch((error: unknown) => {
          if (!cancel.signal.aborted) crash = error
          cancel.abort()
          this.history.add(sequence, sentMs, undefined)
        })
        .finally(() => inFlight.delete(request))
      inFlight.add(request)
    }
    await keepRate(rate, durationMs, { due, missed }, cancel.signal)
    this.endedMs = this.elapsedMs()
    await Promise.all(inFlight)
    unlisten()
    pool?.destroy()
    if (crash) throw crash
  }

  summary(): Summary {
    const { target, rate, by } = this.options
    return {
      url: maskEmbedded(target.url.href),
      rate,
      keep_alive: target.keepAlive,
      by: by.name,
      started_at: this.startedAt.toISOString(),
      duration_ms: Math.round(this.elapsedMs()),
      ...this.counts,
      errors: this.errors.total,
      latency_ms: this.latency.percentiles(),
      groups: this.groups.summary(this.elapsedMs()),
      error_causes: this.errors.entries().map(([detail, requests]) => ({ detail, requests })),
      ...this.history.summary(),
    }
  }

  private elapsedMs(): number {
    return this.endedMs ?? performance.now() - this.started
  }

  private record(sequence: number, sentMs: number, outcome: Outcome): void {
    // A request can outlast its timeout only if this process was suspended, as in a laptop's sleep.
    const wasSuspended = outcome.latencyMs > this.options.target.timeoutMs + MAX_LAG_MS
    const counts = !wasSuspended && !LOCAL_ERRORS.includes(outcome.error?.code ?? '')
    this.counts.unfinished--
    this.counts[counts ? 'requests' : 'skipped']++
    this.history.add(sequence, sentMs, counts ? outcome : undefined)
    if (!counts) return
    this.latency.add(outcome.latencyMs)
    this.groups.add(outcome, this.elapsedMs())
    if (outcome.error) this.errors.add(outcome.error.detail)
  }
}
