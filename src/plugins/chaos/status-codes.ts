import { randomBytes } from 'node:crypto'
import type { FastifyReply } from 'fastify'
import { parseDuration } from '../../lib/durations.js'
import { InputError, named, quote } from '../../lib/errors.js'
import type { Random } from './random.js'

const CODE = /^[2-5]\d\d$/
const WEIGHT = /^(\d{1,9}(\.\d{1,9})?|\.\d{1,9})$/

export type StatusPicker = (random: Random) => number

function parseCode(text: string): number {
  if (!CODE.test(text)) throw new InputError(`${quote(text)} is not a status from 200 to 599`)
  return Number(text)
}

/** One status, or several with weights, as in `200:9,503:1`. A missing weight is 1. */
export function parseStatuses(text: string): StatusPicker {
  if (CODE.test(text)) return () => Number(text)

  let total = 0
  const choices = text.split(',').map((item) => {
    const [code = '', ...rest] = item.split(':').map((part) => part.trim())
    const status = parseCode(code)
    const weight = rest.length === 0 ? '1' : rest.join(':')
    if (!WEIGHT.test(weight))
      throw new InputError(`the weight in ${quote(item)} is not a number of 0 or more; write 200:9,503:1`)
    total += Number(weight)
    return { status, upTo: total }
  })
  const last = choices.find(({ upTo }) => upTo === total)
  if (!last || total === 0) throw new InputError(`every weight in ${quote(text)} is 0`)

  return (random) => {
    const point = random() * total
    return (choices.find(({ upTo }) => point < upTo) ?? last).status
  }
}

const REALM = 'realm="infrabin"'

function nonce(): string {
  return randomBytes(18).toString('base64url')
}

/** Each has the parameters that its specification requires, so that a real client goes on to answer it. */
const CHALLENGES = new Map<string, () => string>([
  ['basic', () => `Basic ${REALM}`],
  ['bearer', () => `Bearer ${REALM}`],
  ['digest', () => `Digest ${REALM}, qop="auth", algorithm=SHA-256, nonce="${nonce()}", opaque="${nonce()}"`],
  ['hoba', () => `HOBA ${REALM}, challenge="${nonce()}", max-age=60`],
  [
    'mutual',
    () => `Mutual ${REALM}, version=1, algorithm=iso-kam3-dl-2048-sha256, validation=host, reason=initial`,
  ],
  ['aws4-hmac-sha256', () => `AWS4-HMAC-SHA256 ${REALM}`],
])

export const SCHEMES = [...CHALLENGES.keys()]

/** A value for `WWW-Authenticate` or `Proxy-Authenticate`. */
export function challenge(scheme: string): string {
  const make = CHALLENGES.get(scheme.toLowerCase())
  if (!make) throw new InputError(`scheme: ${quote(scheme)} is not one of ${SCHEMES.join(', ')}`)
  return make()
}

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
