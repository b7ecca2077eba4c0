import type { Socket } from 'node:net'
import { createServer, type TLSSocket } from 'node:tls'
import { Counter } from 'prom-client'
import { isOverLimit, markOverLimit, tcpBeneath } from '../../core/request/arrival.js'
import type { App } from '../../core/types.js'
import { formatDuration } from '../../lib/durations.js'
import { InputError } from '../../lib/errors.js'
import { Connections } from '../connections.js'
import { eitherHttp } from '../http2/listener.js'
import { tcpSocketOf } from '../node-internals.js'
import type { Listener } from '../port.js'
import { openTcpPort } from '../port.js'
import { sniffingServer } from '../protocol-sniff.js'
import { refuseConnection, throttledWarn } from '../refusals.js'
import { keepCredentials } from './credentials.js'

type HandshakeError = Error & { code?: string; reason?: string }

function explain({ config }: App, { code, reason, message }: HandshakeError, socket: TLSSocket): string {
  if (socket.authorizationError)
    return `TLS_CA_FILE does not vouch for the client's certificate (${socket.authorizationError})`
  if (code === 'ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE')
    return 'the client sent no certificate (TLS_CLIENT_AUTH is require)'
  if (code === 'ERR_TLS_HANDSHAKE_TIMEOUT')
    return `it did not finish within ${formatDuration(config.HEADERS_TIMEOUT)} (HEADERS_TIMEOUT)`
  if (code === 'ECONNRESET') return 'the client hung up, as many do when they do not trust our certificate'
  if (/ALERT_(UNKNOWN_CA|.*CERTIFICATE)/.test(code ?? ''))
    return `the client refused our certificate (${reason})`
  return reason ?? message
}

/** HTTP/2 and HTTP/1.1 over TLS, chosen by ALPN. */
export async function listenHttps(app: App, port: number): Promise<Listener> {
  const { TLS_CLIENT_AUTH, HEADERS_TIMEOUT } = app.config
  const tls = createServer({
    ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
    requestCert: TLS_CLIENT_AUTH !== 'none',
    rejectUnauthorized: TLS_CLIENT_AUTH === 'require',
    handshakeTimeout: Math.ceil(HEADERS_TIMEOUT),
  })
  const unwatch = await keepCredentials(app, tls)
  const connections = new Connections(app, 'https')
  const http = eitherHttp(app)
  const warn = throttledWarn(app)
  // A closed socket no longer knows its peer.
  const clients = new WeakMap<Socket, string | undefined>()
  const failures = new Counter({
    name: 'infrabin_tls_handshake_failures_total',
    help: 'TLS handshakes that failed, refused client certificates included. The log gives the reasons.',
    registers: [app.metrics.registry],
  })

  tls.on('secureConnection', (socket: TLSSocket) => {
    const tcp = tcpSocketOf(socket)
    tcpBeneath.set(socket, tcp)
    if (isOverLimit(tcp)) markOverLimit(socket)
    connections.settle(tcp, http.accept(socket, socket.alpnProtocol === 'h2'))
  })
  tls.on('tlsClientError', (error: HandshakeError, socket: TLSSocket) => {
    failures.inc()
    warn(`a TLS handshake failed: ${explain(app, error, socket)}`, clients.get(tcpSocketOf(socket)))
    socket.destroy()
  })

  const server = sniffingServer(app, connections, (socket, opening) => {
    clients.set(socket, socket.remoteAddress)
    if (opening === 'tls') tls.emit('connection', socket)
    else
      refuseConnection(app, socket.resume(), new InputError('plain text arrived on HTTPS_PORT; use https://'))
  })
  const release = (): void => {
    unwatch()
    http.release()
  }
  return openTcpPort(app, { variable: 'HTTPS_PORT', port, server, connections, release })
}
