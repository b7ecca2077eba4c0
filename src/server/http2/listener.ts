import type { Socket } from 'node:net'
import type { App } from '../../core/types.js'
import { Connections, HTTP2_BYTES, type Protocol } from '../connections.js'
import { http1Acceptor } from '../http1/listener.js'
import { connectHandler, createHttpServer } from '../http1/server.js'
import { type Listener, openTcpPort } from '../port.js'
import { sniffingServer } from '../protocol-sniff.js'
import { http2Acceptor } from './server.js'

interface EitherHttp {
  accept(socket: Socket, isHttp2: boolean): Protocol
  release(): void
}

/**
 * Serves the app on connections that another server accepted. Node's own fallback from HTTP/2 to HTTP/1.1 needs TLS,
 * and has other limits and errors than the main port.
 */
export function eitherHttp(app: App): EitherHttp {
  const acceptHttp2 = http2Acceptor(app)
  const http1 = createHttpServer(app, app.routing).on('connect', connectHandler(app))
  const acceptHttp1 = http1Acceptor(http1)
  return {
    accept: (socket, isHttp2) => (isHttp2 ? acceptHttp2(socket) : acceptHttp1(socket)),
    release: () => http1.close(),
  }
}

/** Cleartext HTTP/2 with prior knowledge, and HTTP/1.1 beside it, which is all that the kubelet speaks. */
export function listenH2c(app: App, port: number): Promise<Listener> {
  const connections = new Connections(app, 'h2c', HTTP2_BYTES)
  const { accept, release } = eitherHttp(app)
  const server = sniffingServer(app, connections, (socket, opening) => {
    connections.settle(socket, accept(socket, opening === 'http2'))
  })
  return openTcpPort(app, { variable: 'H2C_PORT', port, server, connections, release })
}
