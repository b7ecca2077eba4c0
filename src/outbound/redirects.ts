import type { IncomingMessage } from 'node:http'
import type { Message } from './http-client.js'
import { parseTarget } from './target.js'

export const MAX_REDIRECTS = 30

/** The request that a response redirects to, if it does. */
export function redirected(
  message: Message,
  { statusCode = 0, headers }: IncomingMessage,
): Message | undefined {
  if (![301, 302, 303, 307, 308].includes(statusCode) || headers.location === undefined) return undefined
  const url = parseTarget(headers.location, message.url)
  const { method = 'GET' } = message
  const repeats = statusCode >= 307 || method === 'HEAD' || (statusCode === 301 && method !== 'POST')
  const dropped = [
    ...(repeats ? [] : ['content-type', 'content-encoding']),
    // Credentials were meant for the first origin alone.
    ...(url.origin === message.url.origin ? [] : ['authorization', 'cookie', 'host']),
  ]
  return {
    url,
    method: repeats ? method : 'GET',
    headers: message.headers?.filter(([name]) => !dropped.includes(name.toLowerCase())),
    body: repeats ? message.body : undefined,
  }
}
