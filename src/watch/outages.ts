import { Tally } from '../check/tally.js'

/** One failure between two successes is an error, and has no length that could be measured. */
const LEAST_FAILURES = 2

export interface Outage {
  /** When its first failed request was sent. */
  startMs: number
  /** When the next request that succeeded was sent, or the last that failed while it is `ongoing`. */
  endMs: number
  ongoing: boolean
  causes: Tally
}

/** Finds the runs of failed requests. It must see them in the order in which they were sent. */
export class Outages {
  private run: Outage | undefined

  constructor(private readonly report: (outage: Outage) => void) {}

  /** An outage is reported as it becomes one, and again when it ends. */
  add(sentMs: number, cause: string | undefined): void {
    if (cause !== undefined) {
      this.run ??= { startMs: sentMs, endMs: sentMs, ongoing: true, causes: new Tally() }
      this.run.endMs = sentMs
      this.run.causes.add(cause)
      if (this.run.causes.total === LEAST_FAILURES) this.report(this.run)
      return
    }
    if (this.run && this.run.causes.total >= LEAST_FAILURES)
      this.report(Object.assign(this.run, { endMs: sentMs, ongoing: false }))
    this.run = undefined
  }
}
