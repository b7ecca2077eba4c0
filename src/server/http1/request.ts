import { IncomingMessage } from 'node:http'
import { readUnreadBodies } from '../node-internals.js'

const CHUNKS_PER_TURN = 1024

/**
 * A request whose body cannot keep the event loop to itself. Node reads up to 2 MiB from a socket before it looks at
 * the next, which as one-byte chunks is a third of a million callbacks, and long enough for a probe to time out.
 */
export class Http1Request extends IncomingMessage {
  private chunks = 0
  private yielding = false

  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    this.chunks++
    return super.push(chunk, encoding) && this.chunks < CHUNKS_PER_TURN
  }

  override _read(size: number): void {
    if (this.yielding) return
    if (this.chunks < CHUNKS_PER_TURN) {
      super._read(size)
      return
    }
    this.yielding = true
    setImmediate(() => {
      this.yielding = false
      this.chunks = 0
      if (!this.destroyed) super._read(size)
    })
  }
}

readUnreadBodies(Http1Request)
