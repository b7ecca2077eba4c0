import type { Server } from 'node:http'
import { Socket } from 'node:net'
import { onMetricsPort } from '../../core/request/arrival.js'
import type { App } from '../../core/types.js'
import { linger } from '../../lib/linger.js'
import { Connections, type Protocol } from '../connections.js'
import { isReceivingBody, responseOn } from '../node-internals.js'
import { type Listener, openTcpPort } from '../port.js'
import { connectHandler, createHttpServer } from './server.js'

/** Stands in for the method that Node calls after a connection's last response. */
function destroySoon(this: Socket): void {
  if (isReceivingBody(this)) linger(this)
  else Socket.prototype.destroySoon.call(this)
}

/**
 * Drains an HTTP/1 connection. Node's own `close` cuts a response that is written but not yet flushed, and waits for
 * connections that never sent a request or go idle later.
 */
export class Http1Connection implements Protocol {
  private readAtLastSweep = -1

  constructor(private readonly socket: Socket) {
    socket.destroySoon = destroySoon
  }

  isIdle(): boolean {
    return responseOn(this.socket) === undefined
  }

  windDown(): void {
    const { socket } = this
    const response = responseOn(socket)
    if (response) response.shouldKeepAlive = false
    // Quiet for a whole sweep, so that a request which is just arriving still gets its answer.
    else if (this.readAtLastSweep === socket.bytesRead && !socket.writableEnded) socket.destroySoon()
    else this.readAtLastSweep = socket.bytesRead
  }
}

function listen(app: App, name: string, variable: string, port: number, server: Server): Promise<Listener> {
  const connections = new Connections(app, name)
  server.on('connection', (socket) => connections.add(socket, new Http1Connection(socket)))
  // Closing stops the HTTP server's own timer for slow headers.
  return openTcpPort(app, { variable, port, server, connections, release: () => server.close() })
}

export function listenHttp(app: App): Promise<Listener> {
  const server = createHttpServer(app, app.routing).on('connect', connectHandler(app))
  return listen(app, 'http', 'PORT', app.config.PORT, server)
}

export function listenMetrics(app: App, port: number): Promise<Listener> {
  const server = createHttpServer(app, (request, response) => {
    onMetricsPort.add(request)
    app.routing(request, response)
  })
  return listen(app, 'metrics', 'METRICS_PORT', port, server)
}
