import type { Content } from '../../core/describe/content.js'
import type { RequestDescription } from '../../core/describe/request.js'
import type { HeaderPairs } from '../../lib/http.js'
import type { FailedCheck } from '../../outbound/failure.js'

/** What a bin answers to each request. Without a `body` it sends the request's id as JSON. */
export interface BinResponse {
  status: number
  headers: HeaderPairs
  body: string | null
}

/** `POST /bins` and `GET /bins/:id`. */
export interface Bin {
  id: string
  /** Where to send requests, as the caller reached this pod. */
  url: string
  created_at: string
  expires_at: string
  /** The last capture or shift, or else the bin's creation. Reading a bin is no use of it. */
  used_at: string
  /** Requests in the bin now. */
  count: number
  /** Requests that it ever stored. */
  received: number
  /** Requests that it let go because it was full. */
  dropped: number
  bytes: number
  response: BinResponse | null
}

/** A bin or request that a later release stored. */
export interface Unreadable {
  id: string
  format_version: number
  message: string
}

/** `GET /bins`. */
export interface BinList {
  storage: 'memory' | 'redis'
  bins: Bin[]
  unreadable?: Unreadable[]
}

interface ReplayAnswer extends Content {
  status: 'ok'
  status_code: number
  headers: Record<string, string>
  /** The response's body was longer than what is kept. */
  truncated: boolean
}

export type Replay = { url: string; time: string; duration_ms: number } & (ReplayAnswer | FailedCheck)

/** `POST /bins/:id/requests/:request/replay`. The request went out even if its result could not be kept. */
export type ReplayResult = Replay & { kept: boolean; not_kept_because?: string }

/** `GET /bins/:id/requests/:request` and `POST /bins/:id/shift`. Replays are oldest first. */
export type CapturedRequest<Text = string> = RequestDescription<Text> & {
  id: string
  bin: string
  replays: Replay[]
}

/** `GET /bins/:id/requests`. */
export interface RequestPage<Text = string> {
  requests: CapturedRequest<Text>[]
  /** What to pass as `before` for the next page; null on the last. */
  next: string | null
  unreadable?: Unreadable[]
}

/** `GET /bins/:id/events`: the data of each event, by its name. */
export interface BinEvents {
  ready: Bin
  request: CapturedRequest
  /** Requests that left the bin before this stream could send them. */
  gap: { missed: number }
  unreadable: Unreadable
  /** The store cannot be read just now. The stream stays open, and catches up afterwards. */
  unavailable: { message: string }
  /** The bin is deleted or expired. */
  end: { message: string }
}
