import { setMaxListeners } from 'node:events'

type Step = () => void | Promise<void>

/** How groups take part in starting and stopping, without knowing about listeners or signals. */
export class Lifecycle {
  /** True from the first signal on. Responses then carry `Connection: close`. */
  terminating = false
  /** Each listener's port by name (`http`, `metrics`, ...), once it is bound. */
  readonly ports: Record<string, number> = {}
  private readonly drain = new AbortController()
  private readonly steps = { listening: [] as Step[], terminating: [] as Step[] }

  /** `exit` ends this instance at once: the process under the command, only the server when embedded. */
  constructor(public exit: (code: number) => void) {
    setMaxListeners(0, this.drain.signal)
  }

  /** Aborts when the listeners close. Streams and long polls that would never end by themselves end on it. */
  get draining(): AbortSignal {
    return this.drain.signal
  }

  /** A `terminating` step runs during `SHUTDOWN_DELAY` and the drain, and is abandoned when they run out. */
  on(moment: 'listening' | 'terminating', step: Step): void {
    this.steps[moment].push(step)
  }

  async reach(moment: 'listening' | 'terminating'): Promise<void> {
    if (moment === 'terminating') this.terminating = true
    await Promise.all(this.steps[moment].map((step) => step()))
  }

  startDraining(): void {
    this.drain.abort()
  }
}
