import { Histogram } from '../lib/percentiles.js'
import { WHO, type Who, whoHeader } from '../lib/who.js'
import { nameIn, type Outcome } from './groups.js'
import { Incidents, type Judged, type Waiting } from './incidents.js'
import { Outages } from './outages.js'
import { Presence } from './presence.js'
import { keepLatest, type PodEvent, timeAt, type WatchEvent } from './summary.js'

const LEAST_STALL_MS = 1000
const MEDIANS_IN_A_STALL = 4
const LEAST_SAMPLES = 20

/** Learns how long this service usually takes, so that one which is always slow is not said to stall. */
class StallLimit {
  private readonly usual = new Histogram()
  private firstAnswerMs: number | undefined
  private fastestMs: number | undefined
  /** Undefined until it is known. */
  ms: number | undefined

  constructor(private readonly given: number | undefined) {
    this.ms = given
  }

  /** The limit, or the best guess at it. */
  get best(): number {
    return this.ms ?? this.estimate()
  }

  succeeded(sentMs: number, waitedMs: number): void {
    this.firstAnswerMs ??= sentMs + waitedMs
    this.fastestMs = Math.min(this.fastestMs ?? waitedMs, waitedMs)
    // Requests from before the first answer may all have met a hang, and a stall must never become usual.
    if (this.given !== undefined || sentMs < this.firstAnswerMs || waitedMs > (this.ms ?? waitedMs)) return
    this.usual.add(waitedMs)
    const { count } = this.usual
    if (count >= LEAST_SAMPLES && (count < 100 || count % 100 === 0)) this.ms = this.estimate()
  }

  private estimate(): number {
    const median = this.usual.percentiles()?.p50
    return LEAST_STALL_MS + (median === undefined ? (this.fastestMs ?? 0) : MEDIANS_IN_A_STALL * median)
  }
}

/** A request's place in the order sent. */
export interface Sent {
  sentMs: number
  /** How long it has waited so far, without any time that this process was not running. */
  waitedMs: () => number
  /** Null for one that says nothing about the service. */
  result?: { who: Who; cause: string | undefined; waitedMs: number } | null
}

/**
 * Incidents, outages, and when pods appeared, left and returned. Answers arrive in any order, so each waits here for
 * those sent before it, which the timeout bounds.
 */
export class History {
  private readonly queue = new Set<Sent>()
  private readonly stall: StallLimit
  private readonly incidents: Incidents
  private readonly outages = new Outages()
  private readonly podEvents: PodEvent[] = []
  private readonly presence = WHO.map((kind) => ({
    kind,
    tracker: new Presence((name, event, atMs, away_ms) => {
      if (event === 'left') this.incidents.left(kind, name, atMs)
      if (kind !== 'pod') return
      const change = {
        pod: name,
        event,
        at: timeAt(this.startedAt, atMs),
        offset_ms: Math.round(atMs),
        away_ms,
      }
      keepLatest(this.podEvents, change)
      this.onEvent(change)
    }),
  }))

  constructor(
    private readonly startedAt: Date,
    private readonly onEvent: (event: WatchEvent) => void,
    stallMs?: number,
  ) {
    this.stall = new StallLimit(stallMs)
    this.incidents = new Incidents(startedAt, onEvent)
  }

  sent(sentMs: number, waitedMs: () => number): Sent {
    const request = { sentMs, waitedMs }
    this.queue.add(request)
    return request
  }

  /** Without an outcome, the request only gives up its place. */
  ended(request: Sent, outcome: Outcome | undefined): void {
    const waitedMs = request.waitedMs()
    const who: Who = {}
    if (outcome) for (const kind of WHO) who[kind] = nameIn(outcome, whoHeader(kind))
    request.result = outcome ? { who, cause: outcome.error?.code, waitedMs } : null
    if (outcome && !outcome.error) this.stall.succeeded(request.sentMs, waitedMs)

    for (const next of this.queue) {
      if (next.result === undefined || this.needsStallLimit(next)) return
      this.judge(next)
    }
  }

  /** Ends the run. A request that is still in flight counts if it has stalled. */
  finish(): void {
    for (const request of this.queue) this.judge(request)
  }

  summary(nowMs: number) {
    return {
      stall_ms: Math.round(this.stall.best),
      ...this.incidents.summary(this.waiting(nowMs)),
      ...this.outages.summary(this.startedAt),
      pod_events: this.podEvents.toSorted((a, b) => a.offset_ms - b.offset_ms),
    }
  }

  private needsStallLimit({ result }: Sent): boolean {
    const isSlow = result && result.cause === undefined && result.waitedMs > LEAST_STALL_MS
    // The queue must stay short even if the service never answers again.
    return Boolean(isSlow) && this.stall.ms === undefined && this.queue.size < 10_000
  }

  private waiting(nowMs: number): Waiting | undefined {
    const limitMs = this.stall.best
    const stalled = [...this.queue].filter(
      ({ result, waitedMs }) => result === undefined && waitedMs() > limitMs,
    )
    return stalled[0] && { count: stalled.length, sinceMs: stalled[0].sentMs, nowMs }
  }

  private judge(request: Sent): void {
    this.queue.delete(request)
    const { sentMs, result } = request
    if (result === null) return
    const waitedMs = result?.waitedMs ?? request.waitedMs()
    const hasStalled = result?.cause === undefined && waitedMs > this.stall.best
    if (!result && !hasStalled) return

    const stalledUntilMs = hasStalled ? sentMs + waitedMs : undefined
    const judged: Judged = { sentMs, who: result?.who ?? {}, cause: result?.cause, stalledUntilMs }
    if (result) this.outages.add(judged)
    this.incidents.add(judged)
    for (const { kind, tracker } of this.presence) tracker.add(sentMs, judged.who[kind], stalledUntilMs)
  }
}
