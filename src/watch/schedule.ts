import { onAbort } from '../lib/deadline.js'

/** Further behind than this, the process was suspended or starved, and catching up would be a burst. */
export const MAX_LAG_MS = 1000

export interface Beat {
  /** Called at each turn, with the time since the start. */
  due(atMs: number): void
  /** Called with the number of turns that were given up. */
  missed(count: number): void
}

/** Keeps a steady rate for a duration, or until `stop`. Each turn is timed from the start, so lateness never adds up. */
export function keepRate(rate: number, durationMs: number, beat: Beat, stop: AbortSignal): Promise<void> {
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
        beat.missed(missed)
        turn += missed
      }
      for (const until = now(); turn < turns && turn * interval <= until; turn++) beat.due(now())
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
