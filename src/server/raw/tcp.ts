import { createServer } from 'node:net'
import { Counter } from 'prom-client'
import { isOverLimit } from '../../core/request/arrival.js'
import type { App } from '../../core/types.js'
import { linger } from '../../lib/linger.js'
import { Connections } from '../connections.js'
import type { Listener } from '../port.js'
import { openTcpPort } from '../port.js'

/** An echo has no requests, so a drain closes a connection once it has been silent for this long. */
const QUIET_MS = 250

/** Sends back every byte, and nothing else. It reads only as fast as the client does. */
export function listenTcp(app: App, port: number): Promise<Listener> {
  const connections = new Connections(app, 'tcp')
  const echoed = new Counter({
    name: 'infrabin_tcp_echoed_bytes_total',
    help: 'Bytes that TCP_PORT sent back.',
    registers: [app.metrics.registry],
  })

  // Half-open, so that a client which has finished sending still gets the rest of its echo.
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    let lastRead = performance.now()
    const isIdle = (): boolean => socket.writableLength === 0 && performance.now() - lastRead > QUIET_MS
    const windDown = (): void => {
      if (isIdle() && !socket.writableEnded) linger(socket.unpipe().resume())
    }
    socket.on('error', () => socket.destroy())
    connections.add(socket, { isIdle, windDown })
    // A TCP probe needs only the accept, and an echo has no way to send an error.
    if (isOverLimit(socket)) return connections.drop(socket, 'over_limit')

    socket.setTimeout(app.config.KEEP_ALIVE_TIMEOUT, () => socket.destroy())
    socket.pipe(socket).on('data', (chunk: Buffer) => {
      lastRead = performance.now()
      if (!socket.writableEnded) echoed.inc(chunk.length)
    })
  })
  return openTcpPort(app, { variable: 'TCP_PORT', port, server, connections })
}
