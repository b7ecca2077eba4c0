import { HttpError } from '../../lib/errors.js'
import type { BinStore, Listener } from './store/store.js'

/** How often a watcher polls the store, in case a notification was lost. */
const POLL_MS = 1000

/** Resolves at the first change since it last resolved, after a while without one, or at an abort or the drain. */
export type NextChange = (signal: AbortSignal) => Promise<void>

/** The event streams and waiting shifts of this pod. */
export class Watchers {
  active = 0

  constructor(
    private readonly store: BinStore,
    private readonly limit: number,
    private readonly draining: AbortSignal,
  ) {}

  /** Runs `work` while it watches a bin. */
  async during<T>(id: string, work: (nextChange: NextChange) => Promise<T>, listener?: Listener): Promise<T> {
    if (this.active >= this.limit) {
      throw new HttpError(
        503,
        `this pod has its limit of ${this.limit} event streams and waiting shifts (BINS_MAX_WATCHERS); try again`,
      )
    }
    let changed = false
    let wake: (() => void) | undefined
    const unwatch = this.store.watch(id, (arrived) => {
      listener?.(arrived)
      changed = true
      wake?.()
    })
    const nextChange: NextChange = async (signal) => {
      if (!changed && !signal.aborted && !this.draining.aborted) {
        await new Promise<void>((resolve) => {
          const done = (): void => {
            wake = undefined
            clearTimeout(timer)
            for (const each of [signal, this.draining]) each.removeEventListener('abort', done)
            resolve()
          }
          const timer = setTimeout(done, POLL_MS)
          for (const each of [signal, this.draining]) each.addEventListener('abort', done)
          wake = done
        })
      }
      changed = false
    }
    this.active++
    try {
      return await work(nextChange)
    } finally {
      this.active--
      unwatch()
    }
  }
}
