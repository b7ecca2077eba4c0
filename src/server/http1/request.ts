import { IncomingMessage } from 'node:http'
import { passedThrough } from '../../lib/garbage.js'

const CHUNKS_PER_TURN = 1024

interface Internals {
  _readableState: Record<'ended' | 'endEmitted' | 'destroyed' | 'closed' | 'closeEmitted', boolean>
}

/**
 * A request whose body cannot keep the event loop to itself. Node reads up to 2 MiB from a socket before it looks at
 * the next, which as one-byte chunks is a third of a million callbacks, and long enough for a probe to time out.
 */
export class Http1Request extends IncomingMessage {
  private chunks = 0
  private resting = false

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    this.chunks++
    if (chunk instanceof Buffer) passedThrough(chunk.length)
    return super.push(chunk, encoding) && this.chunks < CHUNKS_PER_TURN
  }

  override _read(size: number): void {
    if (this.resting) return
    if (this.chunks < CHUNKS_PER_TURN) {
      super._read(size)
      return
    }
    this.resting = true
    setImmediate(() => {
      this.resting = false
      this.chunks = 0
      if (!this.destroyed) super._read(size)
    })
  }

  /** Node calls this for a body that no route read. Its own would drop the chunks before `push` could count them. */
  _dump(): void {
    if (!this.readableEnded) this.resume()
  }

  /**
   * Ends the stream of a request without a body at once, so that it emits neither `end` nor `close`. Getting there the
   * usual way costs a small request a twelfth. Node 24 does this itself, as `optimizeEmptyRequests`; Node 20 cannot.
   */
  endIfEmpty(): void {
    const { headers } = this
    if (this.readableEnded || 'content-length' in headers || 'transfer-encoding' in headers) return
    const state = (this as unknown as Internals)._readableState
    state.ended = state.endEmitted = state.destroyed = state.closed = state.closeEmitted = true
  }
}
