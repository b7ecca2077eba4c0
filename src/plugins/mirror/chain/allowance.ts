import { InputError, quote } from '../../../lib/errors.js'

export const ALLOWANCE_HEADER = 'x-infrabin-chain'

/** What a pod, and all that it calls, may still spend. It only shrinks on the way down, so every loop ends. */
export interface Allowance {
  depth: number
  calls: number
  ms: number
}

export function formatAllowance({ depth, calls, ms }: Allowance): string {
  return `depth=${depth}; calls=${calls}; ms=${ms}`
}

/** The pod's own limits, lowered to what the calling pod has left. A caller cannot raise them. */
export function inherit(own: Allowance, header: string | string[] | undefined): Allowance {
  if (header === undefined) return own
  const [, depth, calls, ms] = /^depth=(\d+); calls=(\d+); ms=(\d+)(?:;|$)/.exec(String(header)) ?? []
  if (ms === undefined) {
    throw new InputError(`X-Infrabin-Chain: ${quote(header)} is not depth=N; calls=N; ms=N`)
  }
  return {
    depth: Math.min(own.depth, Number(depth)),
    calls: Math.min(own.calls, Number(calls)),
    ms: Math.min(own.ms, Number(ms)),
  }
}

/** What each of `count` callees gets. They cannot confer, so the calls are split in advance. */
export function share({ depth, calls, ms }: Allowance, count: number): Allowance {
  return {
    depth: depth - 1,
    calls: Math.floor(calls / count) - 1,
    // A callee gives up before its caller does, so that the hop that hangs is blamed, and not the first.
    ms: Math.max(1, Math.floor(ms - Math.min(ms / 5, 1000))),
  }
}
