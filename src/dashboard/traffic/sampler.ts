import { base } from '../api.js'

/** How many of the latest requests are kept. */
export const WINDOW = 300
/** Whole columns of the strip at either of its heights, so that a square keeps its row. */
const DROPPED_AT_ONCE = 12
/** A browser opens six connections to a host, and the other views need one. */
const MAX_IN_FLIGHT = 5
const TIMEOUT_MS = 10_000

export type Dimension = 'version' | 'pod' | 'zone'

export interface Result extends Record<Dimension, string | null> {
  /** Null when no answer came. */
  status: number | null
  failed: boolean
  ms: number
}

export interface Sample {
  at: number
  /** Undefined while the request is under way. */
  result?: Result
}

async function measure(path: string, cookies: boolean): Promise<Result> {
  const started = performance.now()
  let response: Response | undefined
  let complete = false
  try {
    const credentials = cookies ? 'same-origin' : 'omit'
    response = await fetch(base + path, {
      cache: 'no-store',
      credentials,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    await response.body?.pipeTo(new WritableStream())
    complete = true
  } catch {}
  const header = (name: string): string | null => response?.headers.get(`x-infrabin-${name}`) ?? null
  const status = response?.status ?? null
  const failed = !complete || status === null || status >= 400
  return {
    status,
    failed,
    ms: performance.now() - started,
    version: header('version'),
    pod: header('pod'),
    zone: header('zone'),
  }
}

/** Sends requests at a steady rate. It outlives its view, so that a change made in another one shows afterwards. */
class Sampler {
  samples: Sample[] = []
  path = '/ping'
  rate = 5
  /** A sticky cookie pins every request to one pod, and a sign-in cookie may be the only way in. */
  cookies = true
  /** Turns that passed without a request, because too many were unanswered. */
  skipped = 0
  started = false
  private timer: number | undefined
  private inFlight = 0

  get running(): boolean {
    return this.timer !== undefined
  }

  start(): void {
    this.stop()
    this.started = true
    this.timer = window.setInterval(() => void this.sendOne(), 1000 / this.rate)
    this.changed()
  }

  stop(): void {
    clearInterval(this.timer)
    this.timer = undefined
    this.changed()
  }

  clear(): void {
    this.samples = []
    this.skipped = 0
    this.changed()
  }

  private async sendOne(): Promise<void> {
    if (this.inFlight >= MAX_IN_FLIGHT) {
      this.skipped++
      return this.changed()
    }
    const sample: Sample = { at: Date.now() }
    if (this.samples.length === WINDOW) this.samples.splice(0, DROPPED_AT_ONCE)
    this.samples.push(sample)
    this.inFlight++
    sample.result = await measure(this.path, this.cookies)
    this.inFlight--
    this.changed()
  }

  private changed(): void {
    dispatchEvent(new Event('traffic'))
  }
}

export const sampler = new Sampler()
