import { createServer, type RequestListener, type Server, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { App } from '../core/types.js'
import { Http1Request } from './http1-request.js'
import { answerParserError } from './parser-errors.js'

/**
 * Node 20 never closes a pipelined response that is still queued when its client leaves, so its work would go on.
 * Node 24 does, within a tick, and it must not be closed twice.
 */
function closeWithSocket(response: ServerResponse, socket: Socket): void {
  const close = (): void => {
    const overdue = setImmediate(() => response.destroy().emit('close'))
    response.once('close', () => clearImmediate(overdue))
  }
  socket.setMaxListeners(0).once('close', close)
  response.once('socket', () => socket.off('close', close))
}

/** An HTTP/1.1 server with the configured limits, which leaves every answer to us. */
export function createHttpServer(app: App, route: RequestListener): Server {
  const handler = (request: Http1Request, response: ServerResponse): void => {
    request.endIfEmpty()
    if (response.socket === null) closeWithSocket(response, request.socket)
    route(request, response)
  }
  const { MAX_HEADER_SIZE, HEADERS_TIMEOUT, KEEP_ALIVE_TIMEOUT } = app.config
  const server = createServer(
    {
      IncomingMessage: Http1Request,
      // Node 20's types do not know this option; `endIfEmpty` says what it does.
      ...{ optimizeEmptyRequests: true },
      maxHeaderSize: MAX_HEADER_SIZE,
      keepAliveTimeout: Math.ceil(KEEP_ALIVE_TIMEOUT),
      // Bodies have BODY_TIMEOUT, and a streamed upload may take as long as it needs.
      requestTimeout: 0,
      connectionsCheckingInterval: Math.ceil(Math.min(HEADERS_TIMEOUT / 4, 5000)),
      // Node would refuse a request without Host, and that is just the kind that someone needs to see.
      requireHostHeader: false,
    },
    handler,
  )
  server.headersTimeout = Math.ceil(HEADERS_TIMEOUT)
  // Node silently drops headers beyond this count; MAX_HEADER_SIZE bounds them.
  server.maxHeadersCount = 0
  server.on('checkExpectation', handler)
  server.on('clientError', (error, socket) => answerParserError(app, error, socket as Socket))
  return server
}
