import type { Dialer } from '../check/client/dialer.js'
import type { StatusRule } from '../check/expect/status.js'
import { withDeadline } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'
import { type HeaderPairs, pairsOf } from '../lib/http.js'
import { OutboundError } from '../outbound/failure.js'
import { exchange, type Message, readResponse } from '../outbound/http-client.js'
import type { TlsOptions } from '../outbound/sockets.js'
import { KeptConnections } from './kept-connections.js'

/** A body is read so that one cut short counts as an error, but no further than this. */
const MAX_BODY_BYTES = 2 ** 20

export interface Target extends Message {
  tls: TlsOptions
  timeoutMs: number
  keepAlive: boolean
  status: StatusRule
}

export interface Outcome {
  latencyMs: number
  /** Undefined when no response began. */
  headers?: HeaderPairs
  /** A status or a system's code, and the same in words. */
  error?: { code: string; detail: string }
}

/** Sends the watched request, and turns whatever happens to it into an outcome. */
export class Probe {
  private readonly kept: KeptConnections | undefined

  constructor(
    private readonly target: Target,
    private readonly dial: Dialer,
  ) {
    this.kept = target.keepAlive
      ? new KeptConnections((signal) => dial(target.url, target.tls, signal))
      : undefined
  }

  /** Rejects only when `stop` aborts. */
  send(stop: AbortSignal): Promise<Outcome> {
    const { target } = this
    const started = performance.now()
    return withDeadline(target.timeoutMs, stop, async (signal) => {
      let headers: HeaderPairs | undefined
      let error: Outcome['error']
      try {
        const response = this.kept
          ? await this.kept.exchange(target, signal)
          : await exchange(await this.dial(target.url, target.tls, signal), target, signal)
        response.on('error', () => {})
        headers = pairsOf(response.rawHeaders)
        await readResponse(response, MAX_BODY_BYTES, target.url.host, signal)
        const { statusCode = 0 } = response
        if (!target.status.accepts(statusCode))
          error = { code: String(statusCode), detail: `status ${statusCode}` }
      } catch (thrown) {
        if (stop.aborted || !(thrown instanceof OutboundError)) throw thrown
        error = { code: thrown.code, detail: thrown.message }
      }
      return { latencyMs: elapsedMs(started), headers, error }
    })
  }

  close(): void {
    this.kept?.close()
  }
}
