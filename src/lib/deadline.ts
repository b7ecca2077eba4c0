import { setMaxListeners } from 'node:events'
import { formatDuration } from './durations.js'

export class DeadlineError extends Error {
  constructor(readonly ms: number) {
    super(`no result within ${formatDuration(ms)}`)
  }
}

/** The limit that ran out, if that is why `signal` aborted, and not because the caller left. */
export function expired(signal: AbortSignal): DeadlineError | undefined {
  return signal.reason instanceof DeadlineError ? signal.reason : undefined
}

/**
 * Runs `work` with a signal that aborts after `ms`, when `parent` does, or when the work ends, so that nothing it
 * started outlives it. `AbortSignal.any` over `AbortSignal.timeout` can lose its timer to garbage collection.
 */
export async function withDeadline<T>(
  ms: number,
  parent: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  const follow = (): void => controller.abort(parent?.reason)
  const timer = setTimeout(() => controller.abort(new DeadlineError(ms)), ms)
  if (parent?.aborted) follow()
  parent?.addEventListener('abort', follow, { once: true })
  try {
    return await work(controller.signal)
  } finally {
    clearTimeout(timer)
    parent?.removeEventListener('abort', follow)
    controller.abort()
  }
}

/** Calls `listener` when `signal` aborts, at once if it already has. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) listener()
  else signal.addEventListener('abort', listener, { once: true })
  return () => signal.removeEventListener('abort', listener)
}
