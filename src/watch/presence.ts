import { MAX_GROUPS } from './groups.js'

/** A pod has left once chance would explain its silence less often than this. */
const CHANCE = 1e-6

/** Balancers that send in bursts pass a pod over for a moment far more often than chance would. */
const LEAST_SILENCE_MS = 500

/** Older answers fade beyond this many, so that the estimate follows a change in a pod's share. */
const MEMORY = 50

export interface PodChange {
  pod: string
  change: 'first_seen' | 'left' | 'returned'
  /** For `left`, when the last request that it answered was sent. */
  atMs: number
  awayMs?: number
}

interface Pod {
  lastSeenMs: number
  /** The requests that it did and did not answer while it was there, up to its last answer. */
  hits: number
  misses: number
  /** The requests since then, and the chance of so many in a row. */
  silence: number
  chance: number
  gone: boolean
}

/**
 * Tells from responses alone when a pod left and came back. A fixed time would not do: a canary with a hundredth of
 * the traffic is often silent for longer than a lone pod is in an outage. It must see requests in the order sent.
 */
export class Presence {
  private readonly pods = new Map<string, Pod>()

  constructor(private readonly report: (change: PodChange) => void) {}

  add(sentMs: number, answeredBy: string | undefined): void {
    for (const [name, pod] of this.pods) if (name !== answeredBy && !pod.gone) this.missed(name, pod, sentMs)
    if (answeredBy !== undefined) this.answered(answeredBy, sentMs)
  }

  private missed(name: string, pod: Pod, sentMs: number): void {
    // Laplace's rule of succession, which stays unsure of a pod that has answered only a few times.
    const misses = pod.misses + pod.silence++
    pod.chance *= (misses + 1) / (pod.hits + misses + 2)
    pod.gone = pod.chance < CHANCE && sentMs - pod.lastSeenMs >= LEAST_SILENCE_MS
    if (pod.gone) this.report({ pod: name, change: 'left', atMs: pod.lastSeenMs })
  }

  private answered(name: string, atMs: number): void {
    const before = this.pods.get(name)
    if (!before && !this.makeRoom()) return
    if (!before) this.report({ pod: name, change: 'first_seen', atMs })
    if (before?.gone) this.report({ pod: name, change: 'returned', atMs, awayMs: atMs - before.lastSeenMs })

    // A pod that returns may have another share, so what was known of the old one is dropped.
    const [hits, misses] = before && !before.gone ? [before.hits + 1, before.misses + before.silence] : [0, 0]
    const kept = Math.min(1, MEMORY / hits)
    this.pods.set(name, {
      lastSeenMs: atMs,
      hits: hits * kept,
      misses: misses * kept,
      silence: 0,
      chance: 1,
      gone: false,
    })
  }

  private makeRoom(): boolean {
    if (this.pods.size < MAX_GROUPS) return true
    const departed = [...this.pods].find(([, { gone }]) => gone)
    return departed !== undefined && this.pods.delete(departed[0])
  }
}
