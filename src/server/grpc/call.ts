import type { ServerHttp2Stream } from 'node:http2'
import { setTimeout as sleep } from 'node:timers/promises'
import { Metadata, type ServerDuplexStream, status } from '@grpc/grpc-js'
import { BufferShare } from '../../core/request/buffer-budget.js'
import type { App } from '../../core/types.js'
import { plainAddress } from '../../lib/addresses.js'
import { onAbort } from '../../lib/deadline.js'
import { stallMessage } from '../connections.js'
import { streamOfCall } from '../node-internals.js'

export type Duplex = ServerDuplexStream<unknown, unknown>

/** Ends a call with this status. */
export class GrpcError extends Error {
  constructor(
    readonly code: status,
    message: string,
  ) {
    super(message)
  }
}

function shuttingDown(): GrpcError {
  return new GrpcError(status.UNAVAILABLE, 'the pod is shutting down')
}

/** One call of any of the four kinds, which are all the same on the wire. */
export class Call<In = unknown> {
  /** Sent with the first message, or else with the status: proxies and clients retry only while nothing has come. */
  readonly headers = new Metadata()
  /** Extra fields for the access log line. */
  readonly notes: Record<string, unknown> = {}
  readonly stream: ServerHttp2Stream
  readonly client: string
  private readonly over = new AbortController()
  private readonly incoming: AsyncIterator<In>
  private readonly share: BufferShare

  constructor(
    private readonly app: App,
    readonly duplex: Duplex,
  ) {
    this.stream = streamOfCall(duplex)
    this.client = plainAddress(this.stream.session?.socket.remoteAddress)
    this.incoming = duplex.iterator({ destroyOnReturn: false })
    this.share = new BufferShare(app)
    for (const [name, value] of Object.entries(app.identity.headers)) this.headers.set(name, value)

    this.stream.on('data', (chunk: Buffer) => {
      const refusal = this.signal.aborted ? undefined : this.share.resize(this.share.bytes + chunk.length)
      if (refusal) this.over.abort(new GrpcError(status.RESOURCE_EXHAUSTED, refusal))
    })
    duplex.once('cancelled', () => this.over.abort(new GrpcError(status.CANCELLED, 'the client left')))
    onAbort(this.signal, () => this.share.resize(0))
  }

  /** Aborts when the call is over: answered, cancelled, past its deadline or beyond a limit. */
  get signal(): AbortSignal {
    return this.over.signal
  }

  /** The one message of a call that takes one. */
  async only(): Promise<In> {
    const { done, value } = await this.unlessOver(this.incoming.next())
    if (done) throw new GrpcError(status.INVALID_ARGUMENT, 'the call ended without a request message')
    return value
  }

  /** The client's messages. It may never send the last, so a drain ends the wait for the next. */
  async *messages(): AsyncGenerator<In> {
    for (;;) {
      const { done, value } = await this.unlessOver(this.incoming.next(), this.app.lifecycle.draining)
      if (done) return
      yield value
      // The library does not tell a message's size, so those that wait are taken to be alike.
      const waiting = this.duplex.readableLength
      this.share.resize(Math.floor((this.share.bytes * waiting) / (waiting + 1)))
    }
  }

  /** Resolves when the message has gone out. */
  async send(message: unknown): Promise<void> {
    const { WRITE_TIMEOUT } = this.app.config
    const stall = setTimeout(() => {
      this.notes.cut = stallMessage(WRITE_TIMEOUT)
      this.stream.destroy(new Error('stalled'))
    }, WRITE_TIMEOUT)
    if (!this.stream.headersSent) this.duplex.sendMetadata(this.headers)
    await this.unlessOver(new Promise((sent) => this.duplex.write(message, sent))).finally(() =>
      clearTimeout(stall),
    )
  }

  async pause(ms: number): Promise<void> {
    if (ms > 0) await this.unlessOver(sleep(Math.ceil(ms), undefined, { signal: this.signal }))
  }

  end(error?: GrpcError): void {
    const metadata = this.stream.headersSent ? new Metadata() : this.headers
    if (error) this.duplex.emit('error', { code: error.code, details: error.message, metadata })
    else this.duplex.end(metadata)
    this.over.abort(error)
  }

  /** Rejects as soon as the call is over, or `draining` aborts while `work` is still to come. */
  unlessOver<T>(work: Promise<T>, draining?: AbortSignal): Promise<T> {
    const undo: (() => void)[] = []
    return new Promise<T>((resolve, reject) => {
      work.then(resolve, reject)
      undo.push(onAbort(this.signal, () => reject(this.signal.reason)))
      if (draining) undo.push(onAbort(draining, () => setImmediate(reject, shuttingDown())))
    }).finally(() => {
      for (const stop of undo) stop()
    })
  }
}
