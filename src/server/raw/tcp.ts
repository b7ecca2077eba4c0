import { createServer } from 'node:net'
import { Counter } from 'prom-client'
import { isSurplus } from '../../core/request/arrival.js'
import type { App } from '../../core/types.js'
import { linger } from '../../lib/linger.js'
import { Connections } from '../connections.js'
import type { Listener } from '../port.js'
import { openTcpPort } from '../port.js'

/** An echo has no requests, so a drain takes a pause of this length for the end of one. */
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
    // A TCP probe has passed by now, and there is no way to tell others why.
    if (isSurplus(socket)) return connections.drop(socket, 'over_limit')

    socket.setTimeout(app.config.KEEP_ALIVE_TIMEOUT, () => socket.destroy())
    socket.pipe(socket).on('data', (chunk: Buffer) => {
      lastRead = performance.now()
      if (!socket.writableEnded) echoed.inc(chunk.length)
    })
  })
  return openTcpPort(app, { variable: 'TCP_PORT', port, server, connections })
}
