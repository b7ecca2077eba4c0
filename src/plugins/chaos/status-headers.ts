import type { FastifyReply } from 'fastify'
import { parseDuration } from '../../lib/durations.js'
import { named } from '../../lib/errors.js'
import { challenge } from './challenges.js'

const REDIRECTS = [300, 301, 302, 303, 305, 307, 308]

/** Sets a status, with the header that clients need beside it. */
export function setStatus(reply: FastifyReply, status: number, retryAfter?: number): FastifyReply {
  reply.code(status)
  if (status < 300) return reply
  if (retryAfter !== undefined && (status === 429 || status === 503))
    return reply.header('retry-after', retryAfter)
  if (status === 401) return reply.header('www-authenticate', challenge('basic'))
  if (status === 407) return reply.header('proxy-authenticate', challenge('basic'))
  if (!REDIRECTS.includes(status)) return reply
  // This route takes every method, which a 307 or 308 keeps.
  return reply.header('location', `${reply.server.config.BASE_PATH}/status/200`)
}

/** The `retry_after` parameter in whole seconds, which is all that the header can carry. */
export function parseRetryAfter(duration: string | undefined): number | undefined {
  return duration === undefined
    ? undefined
    : Math.ceil(named('retry_after', () => parseDuration(duration)) / 1000)
}
