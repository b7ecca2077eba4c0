import { nameIn } from './groups.js'
import { type Outage, Outages } from './outages.js'
import { Presence } from './presence.js'
import type { Outcome } from './probe.js'
import { type OutageSummary, outageSummary, type PodEvent, podEvent, type Summary } from './summary.js'

const MAX_LISTED = 1000

export type WatchEvent = OutageSummary | PodEvent

function keepLatest<T>(list: T[], item: T): void {
  if (list.push(item) > MAX_LISTED) list.shift()
}

/**
 * Outages and pods' comings and goings. Answers arrive in any order, so each waits here for those sent before it,
 * which the timeout bounds.
 */
export class History {
  private readonly waiting = new Map<number, { sentMs: number; pod?: string; cause?: string } | null>()
  private next = 0
  private readonly outages: Outage[] = []
  private readonly podEvents: PodEvent[] = []
  private readonly ended = { count: 0, totalMs: 0, longestMs: 0 }
  private readonly outageFinder = new Outages((outage) => this.addOutage(outage))
  private readonly presence = new Presence((change) => {
    const event = podEvent(change, this.startedAt)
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
      this.outageFinder.add(request.sentMs, request.cause)
      this.presence.add(request.sentMs, request.pod)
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

  private addOutage(outage: Outage): void {
    const summary = outageSummary(outage, this.startedAt)
    if (outage.ongoing) keepLatest(this.outages, outage)
    else {
      this.ended.count++
      this.ended.totalMs += summary.duration_ms
      this.ended.longestMs = Math.max(this.ended.longestMs, summary.duration_ms)
    }
    this.onEvent(summary)
  }
}
