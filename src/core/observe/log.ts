import type { Writable } from 'node:stream'
import { type Logger, pino } from 'pino'
import type { Config } from '../../config/schema.js'
import { isoTime } from '../../lib/durations.js'

const BATCH_MS = 10
const BATCH_CHARS = 48 * 1024
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024
const FLUSH_DEADLINE_MS = 1000

/**
 * Writes log lines in batches. A reader that stalls or goes away costs lines, which are counted,
 * and never memory or the process.
 */
export class LogSink {
  dropped = 0
  private batch: (string | (() => string))[] = []
  private chars = 0
  private timer: NodeJS.Timeout | undefined
  private broken = false
  private readonly onError = (): void => {
    this.broken = true
  }

  constructor(private readonly stream: Writable) {}

  write(line: string): void {
    this.add(line, line.length)
  }

  /** For a line of about `chars` that is made only when its batch goes out. Made many in a row, they cost less. */
  writeLater(chars: number, make: () => string): void {
    this.add(make, chars)
  }

  /** Resolves once everything is written, or after a second if nobody reads. */
  flush(): Promise<void> {
    return new Promise((resolve) => {
      const deadline = setTimeout(resolve, FLUSH_DEADLINE_MS)
      this.send(() => {
        clearTimeout(deadline)
        resolve()
      })
    })
  }

  private add(line: string | (() => string), chars: number): void {
    this.batch.push(line)
    this.chars += chars
    if (this.chars >= BATCH_CHARS) this.send()
    else this.timer ??= setTimeout(() => this.send(), BATCH_MS)
  }

  private send(done?: () => void): void {
    const { batch } = this
    const lines = batch.length
    clearTimeout(this.timer)
    this.timer = undefined
    this.batch = []
    this.chars = 0

    if (this.broken || this.stream.writableLength > MAX_BACKLOG_BYTES) {
      this.dropped += lines
      done?.()
      return
    }
    let text = ''
    for (const line of batch) text += typeof line === 'string' ? line : line()
    this.stream.write(text, (error) => {
      if (error) {
        this.dropped += lines
        // The stream emits the error after this callback, and would throw it if nobody listened.
        if (!this.broken) this.stream.on('error', this.onError)
        this.broken = true
      }
      done?.()
    })
  }
}

export type { Logger }

export function createLogger(config: Config, pod: string, sink: LogSink): Logger {
  return pino(
    {
      level: config.LOG_LEVEL,
      base: { pod },
      timestamp: () => `,"time":"${isoTime()}"`,
      formatters: { level: (level) => ({ level }) },
    },
    sink,
  )
}
