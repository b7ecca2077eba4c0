import type { GroupSummary, Percentiles } from './groups.js'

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
  event: 'first_seen' | 'left' | 'returned'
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
