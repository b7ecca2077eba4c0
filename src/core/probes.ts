import { EventEmitter } from 'node:events'

export type ProbeName = 'liveness' | 'readiness' | 'startup'

interface Poll {
  at: number
  address: string
  userAgent: string | undefined
}

/**
 * One probe. It passes while its switch is on and nothing holds it down. Each cause of a failure is kept apart,
 * so that undoing one (a timeline that ends) does not undo another (a shutdown).
 */
export class Probe extends EventEmitter<{ change: [passing: boolean] }> {
  passing = true
  since = new Date()
  lastPoll: Poll | undefined
  /** When the switch goes back by itself. */
  revertsAt: Date | undefined
  private failure: string | undefined
  private revert: { timer: NodeJS.Timeout; failure: string | undefined } | undefined
  private readonly holds = new Set<{ reason: string }>()

  constructor(readonly name: ProbeName) {
    super()
    this.setMaxListeners(0)
  }

  /** Why it fails; empty while it passes. */
  get reasons(): string[] {
    const held = [...this.holds].map(({ reason }) => reason)
    return this.failure === undefined ? held : [this.failure, ...held]
  }

  /** Sets the switch: off with a reason, or on. With `forMs`, it goes back afterwards to its last untimed state. */
  set(failure: string | undefined, forMs?: number): void {
    const lasting = this.revert ? this.revert.failure : this.failure
    clearTimeout(this.revert?.timer)
    this.revert = undefined
    this.revertsAt = undefined
    if (forMs !== undefined) {
      // A timed failure always ends in a pass, since its caller may be unable to reach an unready pod to undo it.
      const back = failure === undefined ? lasting : undefined
      this.revert = { timer: setTimeout(() => this.set(back), forMs).unref(), failure: back }
      this.revertsAt = new Date(Date.now() + forMs)
    }
    this.failure = failure
    this.settle()
  }

  /** Keeps the probe failing, whatever the switch says, until the returned function is called. */
  hold(reason: string): () => void {
    const hold = { reason }
    this.holds.add(hold)
    this.settle()
    return () => {
      this.holds.delete(hold)
      this.settle()
    }
  }

  private settle(): void {
    const passing = this.failure === undefined && this.holds.size === 0
    if (passing === this.passing) return
    this.passing = passing
    this.since = new Date()
    this.emit('change', passing)
  }
}

export type Probes = Record<ProbeName, Probe>

export function createProbes(): Probes {
  return { liveness: new Probe('liveness'), readiness: new Probe('readiness'), startup: new Probe('startup') }
}
