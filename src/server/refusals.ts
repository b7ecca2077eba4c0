import { STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { plainAddress } from '../core/addresses.js'
import { HttpError } from '../core/errors.js'
import { linger } from '../core/http/linger.js'
import { UNMATCHED } from '../core/http/observe.js'
import { formatSize } from '../core/sizes.js'
import type { App } from '../core/types.js'
import { responseOn } from './http1-connection.js'

export function headersTooLarge({ config }: App): HttpError {
  const limit = `${formatSize(config.MAX_HEADER_SIZE)} (MAX_HEADER_SIZE)`
  return new HttpError(431, `the request line and headers are larger than the limit of ${limit}`)
}

/** Logs and counts what cannot be handed to a route, and gives its answer the shape of every other error. */
export function refusal(
  app: App,
  socket: Socket,
  { statusCode: status, message }: HttpError,
): { headers: Record<string, string | number>; body: string } {
  app.logger.warn({ status, client: plainAddress(socket.remoteAddress) }, message)
  // A request whose body broke is counted by its route.
  if (!responseOn(socket)) app.metrics.requests.count('UNKNOWN', UNMATCHED, status, 0)
  const body = JSON.stringify({ message })
  const headers = {
    ...app.identity.headers,
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(body),
  }
  return { headers, body }
}

/** Answers in HTTP/1.1 on a bare socket, and closes it. */
export function refuseConnection(app: App, socket: Socket, error: HttpError): void {
  const { headers, body } = refusal(app, socket, error)
  const lines = Object.entries({ ...headers, connection: 'close' }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  )
  socket.write(
    `HTTP/1.1 ${error.statusCode} ${STATUS_CODES[error.statusCode]}\r\n${lines.join('')}\r\n${body}`,
  )
  linger(socket)
}
