import type { FastifyReply } from 'fastify'
import { hasClientLeft } from '../../core/response/replies.js'

/** Runs `act` once the answer is out of the process, or its client has gone: what was asked for happens either way. */
export function afterAnswer(reply: FastifyReply, act: () => void): void {
  if (hasClientLeft(reply)) act()
  // HTTP/2 reports a stream as closed a moment before its last frames are written.
  else reply.raw.once('close', () => setImmediate(act))
}
