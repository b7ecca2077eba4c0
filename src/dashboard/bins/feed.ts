import { useEffect, useState } from 'preact/hooks'
import { messageOf } from '../../lib/errors.js'
import type { Bin, CapturedRequest, RequestPage } from '../../plugins/bins/schemas.js'
import { ApiError, send } from '../api.js'
import { apiAt, TooLargeToRelay } from '../relay.js'

const PAGE = 50
const MAX_KEPT = 500
const RETRY_MS = 1000

/** The events of a stream. EventSource cannot send credentials. */
async function* eventsOf({ body }: Response): AsyncGenerator<Record<string, string>> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
  let rest = ''
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const blocks = (rest + chunk.value).split('\n\n')
    rest = blocks.pop() ?? ''
    for (const block of blocks)
      yield Object.fromEntries(block.split('\n').map((line) => line.split(/: ?(.*)/s, 2)))
  }
}

interface FeedState {
  /** Newest first. */
  requests: CapturedRequest[]
  /** There are requests from before the last of those. */
  more: boolean
  live: boolean
  problem?: string
}

type Update = (change: (state: FeedState) => Partial<FeedState>) => void

async function readPage(
  owner: string | undefined,
  path: string,
  before?: string,
  signal?: AbortSignal,
): Promise<RequestPage> {
  for (let limit = PAGE; ; limit = Math.floor(limit / 3)) {
    const query = `limit=${limit}${before ? `&before=${before}` : ''}`
    try {
      return await apiAt<RequestPage>(owner, `${path}/requests?${query}`, { signal })
    } catch (error) {
      if (!(error instanceof TooLargeToRelay) || limit === 1) throw error
    }
  }
}

/** A relay carries no stream, so this reads the latest page again whenever the bin's counts change. */
async function poll(owner: string, path: string, update: Update, signal: AbortSignal): Promise<void> {
  let seen: string | undefined
  while (!signal.aborted) {
    try {
      const { created_at, received, count } = await apiAt<Bin>(owner, path, { signal })
      const state = `${created_at} ${received} ${count}`
      if (state !== seen) {
        const page = await readPage(owner, path, undefined, signal)
        update(({ requests }) => {
          const last = requests.findIndex(({ id }) => id === page.requests.at(-1)?.id)
          const older = last === -1 || page.next === null ? [] : requests.slice(last + 1, MAX_KEPT)
          return { requests: [...page.requests, ...older], more: page.requests.length + older.length < count }
        })
      }
      seen = state
      update(() => ({ live: true, problem: undefined }))
    } catch (error) {
      if (signal.aborted) return
      update(() => ({ live: false, problem: messageOf(error) }))
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS))
  }
}

/** Reads the latest page, then follows the stream from there, and resumes it when it breaks. */
async function follow(path: string, update: Update, signal: AbortSignal): Promise<void> {
  let after: string | undefined
  while (!signal.aborted) {
    try {
      if (after === undefined) {
        const { requests, next } = await readPage(undefined, path, undefined, signal)
        update(() => ({ requests, more: next !== null }))
        after = requests[0]?.id ?? '0'
      }
      for await (const { event, id, data = 'null' } of eventsOf(
        await send(`${path}/events?after=${after}`, { signal }),
      )) {
        after = id ?? after
        const payload = JSON.parse(data)
        if (event === 'end') return update(() => ({ live: false, problem: payload.message }))
        if (event === 'unavailable') update(() => ({ live: false, problem: payload.message }))
        if (event === 'ready') update(() => ({ live: true, problem: undefined }))
        if (event !== 'request') continue
        update(({ requests, more }) => ({
          requests: [payload, ...requests].slice(0, MAX_KEPT),
          more: more || requests.length >= MAX_KEPT,
          live: true,
          problem: undefined,
        }))
      }
      update(() => ({ live: false }))
    } catch (error) {
      if (signal.aborted) return
      update(() => ({ live: false, problem: messageOf(error) }))
      if (error instanceof ApiError && error.status < 429) return
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS))
  }
}

export function useFeed(
  owner: string | undefined,
  path: string,
): FeedState & { update: Update; loadOlder: () => Promise<void> } {
  const [state, setState] = useState<FeedState>({ requests: [], more: false, live: false })
  const update: Update = (change) => setState((before) => ({ ...before, ...change(before) }))
  useEffect(() => {
    const controller = new AbortController()
    void (owner ? poll(owner, path, update, controller.signal) : follow(path, update, controller.signal))
    return () => controller.abort()
  }, [owner, path])

  const loadOlder = async (): Promise<void> => {
    const page = await readPage(owner, path, state.requests.at(-1)?.id)
    update(({ requests }) => ({ requests: [...requests, ...page.requests], more: page.next !== null }))
  }
  return { ...state, update, loadOlder }
}
