import type { Socket } from 'node:net'
import { onAbort } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'

export type Heard =
  { kind: 'bytes'; bytes: Buffer } | { kind: 'close'; afterMs: number; error?: Error } | { kind: 'nothing' }

/** The first thing that a connection does within `ms`, or before `signal` aborts. */
export function listen(socket: Socket, ms: number, signal: AbortSignal): Promise<Heard> {
  const started = performance.now()
  let timer: NodeJS.Timeout | undefined
  let unlisten = (): void => {}
  return new Promise<Heard>((resolve) => {
    // The deadline closes the socket too, and that is not the peer's doing.
    const closed = (error?: Error): void =>
      resolve(signal.aborted ? { kind: 'nothing' } : { kind: 'close', afterMs: elapsedMs(started), error })
    socket.once('data', (bytes) => resolve({ kind: 'bytes', bytes }))
    socket.on('error', closed).once('end', closed)
    socket.once('close', () => closed())
    // On a busy machine the timer comes due before events that arrived in time have been read.
    timer = setTimeout(() => setImmediate(resolve, { kind: 'nothing' }), ms)
    unlisten = onAbort(signal, () => resolve({ kind: 'nothing' }))
  }).finally(() => {
    clearTimeout(timer)
    unlisten()
  })
}
