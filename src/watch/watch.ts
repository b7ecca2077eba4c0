import { setMaxListeners } from 'node:events'
import type { Dialer } from '../check/client/dialer.js'
import { Tally } from '../check/tally.js'
import { onAbort } from '../lib/deadline.js'
import { maskEmbedded } from '../lib/secrets.js'
import { Groups } from './groups.js'
import { Histogram } from './histogram.js'
import { History, type WatchEvent } from './history.js'
import { type Outcome, Probe, type Target } from './probe.js'
import { keepRate, MAX_LAG_MS } from './schedule.js'
import type { Summary } from './summary.js'

const MAX_IN_FLIGHT = 5000

/** This machine ran out of sockets, which is no outage of the service. */
const OUR_FAULT = ['EMFILE', 'ENFILE']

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
    const probe = new Probe(target, dial)
    const inFlight = new Set<Promise<void>>()
    const cancel = new AbortController()
    setMaxListeners(0, cancel.signal)
    const unfollow = onAbort(stop, () => cancel.abort())
    let sent = 0
    let crash: unknown

    const missed = (count: number): void => {
      this.counts.skipped += count
    }
    const due = (sentMs: number): void => {
      if (inFlight.size >= MAX_IN_FLIGHT) return void missed(1)
      const sequence = sent++
      this.counts.unfinished++
      const request = probe
        .send(cancel.signal)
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
    unfollow()
    probe.close()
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
    // A request can outlast its timeout only if this process stood still, as in a laptop's sleep.
    const stoodStill = outcome.latencyMs > this.options.target.timeoutMs + MAX_LAG_MS
    const counts = !stoodStill && !OUR_FAULT.includes(outcome.error?.code ?? '')
    this.counts.unfinished--
    this.counts[counts ? 'requests' : 'skipped']++
    this.history.add(sequence, sentMs, counts ? outcome : undefined)
    if (!counts) return
    this.latency.add(outcome.latencyMs)
    this.groups.add(outcome, this.elapsedMs())
    if (outcome.error) this.errors.add(outcome.error.detail)
  }
}
