import type { GroupSummary, Percentiles } from './groups.js'
import type { Outage, PodChange } from './history.js'

export interface OutageSummary {
  started_at: string
  /** Since the watch began. */
  offset_ms: number
  duration_ms: number
  /** No request has succeeded since, so it is at least this long. */
  ongoing: boolean
  failed_requests: number
  /** The number of failures for each status or system code. */
  causes: Record<string, number>
}

export interface PodEvent {
  pod: string
  event: PodChange['change']
  at: string
  offset_ms: number
  away_ms?: number
}

/** What `--json` prints, and all that the other views are drawn from. */
export interface Summary {
  url: string
  rate: number
  keep_alive: boolean
  by: string
  started_at: string
  duration_ms: number
  /** Those that have ended, well or badly. */
  requests: number
  errors: number
  /** Sent, and still in flight. */
  unfinished: number
  /** Not sent, or not timed, for want of time or sockets on this side. They say nothing about the service. */
  skipped: number
  latency_ms: Percentiles | null
  groups: GroupSummary[]
  error_causes: { detail: string; requests: number }[]
  /** These three cover every outage, though only the latest are listed. */
  outage_count: number
  outage_total_ms: number
  outage_longest_ms: number
  outages: OutageSummary[]
  pod_events: PodEvent[]
}

function timeAt(startedAt: Date, offsetMs: number): string {
  return new Date(startedAt.getTime() + offsetMs).toISOString()
}

export function outageSummary({ startMs, endMs, ongoing, causes }: Outage, startedAt: Date): OutageSummary {
  return {
    started_at: timeAt(startedAt, startMs),
    offset_ms: Math.round(startMs),
    duration_ms: Math.round(endMs - startMs),
    ongoing,
    failed_requests: causes.total,
    causes: Object.fromEntries(causes.entries()),
  }
}

export function podEvent({ pod, change, atMs, awayMs }: PodChange, startedAt: Date): PodEvent {
  const away_ms = awayMs === undefined ? undefined : Math.round(awayMs)
  return { pod, event: change, at: timeAt(startedAt, atMs), offset_ms: Math.round(atMs), away_ms }
}
