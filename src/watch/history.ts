import { Tally } from '../check/tally.js'
import { MAX_GROUPS, nameIn, type Outcome } from './groups.js'
import type { OutageSummary, PodEvent, Summary } from './summary.js'

/** One failure between two successes is an error, and has no length that could be measured. */
const LEAST_FAILURES = 2

/** A run of failed requests. */
interface Outage {
  /** When its first failed request was sent. */
  startMs: number
  /** When the next request that succeeded was sent, or the last that failed while it is `ongoing`. */
  endMs: number
  ongoing: boolean
  causes: Tally
}

/** A pod counts as gone once the probability of so many requests in a row missing it falls below this. */
const LEFT_BELOW_CHANCE = 1e-6

/** Balancers that send in bursts pass a pod over for a moment far more often than chance would. */
const LEAST_SILENCE_MS = 500

/** A pod's counts are scaled down to this many answers, so that the estimate follows a change in its share. */
const MAX_WEIGHT = 50

interface Pod {
  lastSeenMs: number
  /** The requests that it did and did not answer while it was there, up to its last answer. */
  hits: number
  misses: number
  /** The requests since then, and the chance of so many in a row. */
  silence: number
  chance: number
  gone: boolean
}

/**
 * Tells from responses alone when a pod left and came back. A fixed time would not do: a canary with a hundredth of
 * the traffic is often silent for longer than a lone pod is in an outage. It must see requests in the order sent.
 */
class PodTracker {
  private readonly pods = new Map<string, Pod>()

  /** For `left`, `atMs` is when the last request that the pod answered was sent. */
  constructor(
    private readonly report: (pod: string, event: PodEvent['event'], atMs: number, awayMs?: number) => void,
  ) {}

  add(sentMs: number, answeredBy: string | undefined): void {
    for (const [name, pod] of this.pods) if (name !== answeredBy && !pod.gone) this.missed(name, pod, sentMs)
    if (answeredBy !== undefined) this.answered(answeredBy, sentMs)
  }

  private missed(name: string, pod: Pod, sentMs: number): void {
    // Laplace's rule of succession, which stays unsure of a pod that has answered only a few times.
    const misses = pod.misses + pod.silence++
    pod.chance *= (misses + 1) / (pod.hits + misses + 2)
    pod.gone = pod.chance < LEFT_BELOW_CHANCE && sentMs - pod.lastSeenMs >= LEAST_SILENCE_MS
    if (pod.gone) this.report(name, 'left', pod.lastSeenMs)
  }

  private answered(name: string, atMs: number): void {
    const before = this.pods.get(name)
    if (!before && !this.makeRoom()) return
    if (!before) this.report(name, 'first_seen', atMs)
    if (before?.gone) this.report(name, 'returned', atMs, Math.round(atMs - before.lastSeenMs))

    // A pod that returns may have another share, so what was known of the old one is dropped.
    const [hits, misses] = before && !before.gone ? [before.hits + 1, before.misses + before.silence] : [0, 0]
    const kept = Math.min(1, MAX_WEIGHT / hits)
    this.pods.set(name, {
      lastSeenMs: atMs,
      hits: hits * kept,
      misses: misses * kept,
      silence: 0,
      chance: 1,
      gone: false,
    })
  }

  private makeRoom(): boolean {
    if (this.pods.size < MAX_GROUPS) return true
    const departed = [...this.pods].find(([, { gone }]) => gone)
    return departed !== undefined && this.pods.delete(departed[0])
  }
}

const MAX_LISTED = 1000

export type WatchEvent = OutageSummary | PodEvent

function timeAt(startedAt: Date, offsetMs: number): string {
  return new Date(startedAt.getTime() + offsetMs).toISOString()
}

function outageSummary({ startMs, endMs, ongoing, causes }: Outage, startedAt: Date): OutageSummary {
  return {
    started_at: timeAt(startedAt, startMs),
    offset_ms: Math.round(startMs),
    duration_ms: Math.round(endMs - startMs),
    ongoing,
    failed_requests: causes.total,
    causes: Object.fromEntries(causes.entries()),
  }
}

function keepLatest<T>(list: T[], item: T): void {
  if (list.push(item) > MAX_LISTED) list.shift()
}

/**
 * The outages, and when pods appeared, left and returned. Answers arrive in any order, so each waits here for those
 * sent before it, which the timeout bounds.
 */
export class History {
  private readonly waiting = new Map<number, { sentMs: number; pod?: string; cause?: string } | null>()
  private next = 0
  private readonly outages: Outage[] = []
  private readonly podEvents: PodEvent[] = []
  private readonly ended = { count: 0, totalMs: 0, longestMs: 0 }
  private current: Outage | undefined
  private readonly podTracker = new PodTracker((pod, change, atMs, away_ms) => {
    const event = {
      pod,
      event: change,
      at: timeAt(this.startedAt, atMs),
      offset_ms: Math.round(atMs),
      away_ms,
    }
    keepLatest(this.podEvents, event)
    this.onEvent(event)
  })

  constructor(
    private readonly startedAt: Date,
    private readonly onEvent: (event: WatchEvent) => void,
  ) {}

  /** `sequence` counts requests from 0. One with no outcome only gives up its place. */
  add(sequence: number, sentMs: number, outcome: Outcome | undefined): void {
    this.waiting.set(
      sequence,
      outcome ? { sentMs, pod: nameIn(outcome, 'x-infrabin-pod'), cause: outcome.error?.code } : null,
    )
    for (; this.waiting.has(this.next); this.waiting.delete(this.next++)) {
      const request = this.waiting.get(this.next)
      if (!request) continue
      if (request.cause === undefined) this.succeeded(request.sentMs)
      else this.failed(request.sentMs, request.cause)
      this.podTracker.add(request.sentMs, request.pod)
    }
  }

  summary(): Pick<Summary, Extract<keyof Summary, `outage${string}` | 'pod_events'>> {
    const outages = this.outages.map((outage) => outageSummary(outage, this.startedAt))
    const open = outages.find(({ ongoing }) => ongoing)
    return {
      outage_count: this.ended.count + (open ? 1 : 0),
      outage_total_ms: this.ended.totalMs + (open?.duration_ms ?? 0),
      outage_longest_ms: Math.max(this.ended.longestMs, open?.duration_ms ?? 0),
      outages,
      pod_events: this.podEvents.toSorted((a, b) => a.offset_ms - b.offset_ms),
    }
  }

  /** An outage is reported as it becomes one, and again when it ends. */
  private failed(sentMs: number, cause: string): void {
    this.current ??= { startMs: sentMs, endMs: sentMs, ongoing: true, causes: new Tally() }
    this.current.endMs = sentMs
    this.current.causes.add(cause)
    if (this.current.causes.total !== LEAST_FAILURES) return
    keepLatest(this.outages, this.current)
    this.onEvent(outageSummary(this.current, this.startedAt))
  }

  private succeeded(sentMs: number): void {
    const outage = this.current
    this.current = undefined
    if (!outage || outage.causes.total < LEAST_FAILURES) return
    const summary = outageSummary(Object.assign(outage, { endMs: sentMs, ongoing: false }), this.startedAt)
    this.ended.count++
    this.ended.totalMs += summary.duration_ms
    this.ended.longestMs = Math.max(this.ended.longestMs, summary.duration_ms)
    this.onEvent(summary)
  }
}
