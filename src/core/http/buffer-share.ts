import type { FastifyReply } from 'fastify'
import { discarded } from '../garbage.js'
import type { App } from '../types.js'
import { clientSignal, hasClientLeft } from './replies.js'

/** One request's or stream's part of `MAX_BUFFERED_SIZE`. */
export class BufferShare {
  bytes = 0
  /** More of a request's body is on its way. */
  isUpload = false

  constructor(protected readonly app: Pick<App, 'buffered'>) {}

  /** Says how much it holds now, which must be 0 in the end. Returns the complaint if growing passed the limit. */
  resize(bytes: number): string | undefined {
    const { buffered } = this.app
    const growth = bytes - this.bytes
    this.bytes = bytes
    buffered.record(this, growth)
    return growth > 0 && buffered.bytes > buffered.limit ? `${buffered.complaint}; try again` : undefined
  }
}

/** The share of an HTTP request, which can wait for room, and is given back when its response ends. */
class RequestShare extends BufferShare {
  private over = false

  constructor(private readonly reply: FastifyReply) {
    super(reply.server)
    reply.raw.once('close', () => {
      this.release()
      this.over = true
    })
  }

  /** Room may come free after the request has been answered for another reason. */
  override resize(bytes: number): string | undefined {
    return super.resize(this.over ? 0 : bytes)
  }

  /** Asks for more before taking it. Returns a promise only if that means waiting, or the client has left. */
  reserve(bytes: number): Promise<void> | undefined {
    const { buffered } = this.app
    const wanted = this.bytes + bytes
    if (!hasClientLeft(this.reply) && buffered.tryResize(this, wanted)) return undefined
    return buffered.waitToResize(this, wanted, clientSignal(this.reply))
  }

  /** Gives back what was reserved and not needed. */
  unreserve(bytes: number): void {
    this.resize(Math.max(this.bytes - bytes, 0))
  }

  release(): void {
    const { bytes } = this
    this.resize(0)
    discarded(bytes)
  }
}

/** What code that only needs memory sees of a share. */
export type Room = Pick<RequestShare, 'reserve' | 'unreserve'>

const SHARE = Symbol('share')

export function shareOf(reply: FastifyReply & { [SHARE]?: RequestShare }): RequestShare {
  reply[SHARE] ??= new RequestShare(reply)
  return reply[SHARE]
}
