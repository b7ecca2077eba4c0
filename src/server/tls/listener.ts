import type { App } from '../../core/types.js'
import { Connections, TLS_BYTES } from '../connections.js'
import { eitherHttp } from '../http2/listener.js'
import { type Listener, openTcpPort } from '../port.js'
import { tlsServer } from './handshake.js'

/** HTTP/2 and HTTP/1.1 over TLS, chosen by ALPN. */
export async function listenHttps(app: App, port: number): Promise<Listener> {
  const connections = new Connections(app, 'https', TLS_BYTES)
  const tls = await tlsServer(app, {
    connections,
    alpn: ['h2', 'http/1.1', 'http/1.0'],
    notTls: 'plain text arrived on HTTPS_PORT; use https://',
    serve: (socket) => http.accept(socket, socket.alpnProtocol === 'h2'),
  })
  const http = eitherHttp(app)
  const release = (): void => {
    tls.release()
    http.release()
  }
  return openTcpPort(app, { variable: 'HTTPS_PORT', port, server: tls.server, connections, release })
}
