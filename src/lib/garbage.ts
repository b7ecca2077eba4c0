import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const COLLECT_AFTER = 16 * 2 ** 20
/** Smaller things die young, and V8 clears those often enough. */
const LARGE = 256 * 1024

const SCAVENGE_AFTER = 4 * 2 ** 20

let pending = 0
let passed = 0
let gc: ((options?: { type: 'minor' }) => void) | undefined

function collector(): NonNullable<typeof gc> {
  if (!gc) setFlagsFromString('--expose-gc')
  gc ??= runInNewContext('gc') as NonNullable<typeof gc>
  return gc
}

/**
 * Says that about this much memory is no longer needed. V8 lets well over 100 MiB of dead buffers and long strings
 * pile up before it looks, which a container's limit counts like any other memory.
 */
export function discarded(bytes: number): void {
  if (bytes < LARGE) return
  pending += bytes
  if (pending < COLLECT_AFTER) return
  pending = 0
  collector()()
}

/**
 * Says that a buffer came in that will most likely be dropped at once. Such ones die young, but V8 looks by the size
 * of its own young heap, of which they take next to nothing.
 */
export function passedThrough(bytes: number): void {
  passed += bytes
  if (passed < SCAVENGE_AFTER) return
  passed = 0
  collector()({ type: 'minor' })
}
