import { once } from 'node:events'
import { createServer, type RequestListener, Server } from 'node:http'
import { type AddressInfo, createServer as createTcpServer, type Socket } from 'node:net'
import { InputError } from '../lib/errors.js'
import { createInstance } from './instance.js'
import type { Application, Instance } from './types.js'

async function serverFor(app: Application): Promise<Server> {
  if (app instanceof Server) return app
  if (typeof app === 'function') return createServer(app)
  if (typeof app === 'object' && app !== null) {
    if ('callback' in app) return createServer(app.callback())
    if ('routing' in app) {
      await app.ready()
      // Its own server has its upgrade handlers, but may be one that speaks only TLS or HTTP/2.
      return app.server instanceof Server ? app.server : createServer(app.routing as RequestListener)
    }
  }
  throw new InputError('the app is not a request handler, an http.Server, or a Fastify, Express or Koa app')
}

/**
 * Serves the caller's own app on a free loopback port. The port is ours and the app is only handed its connections,
 * so the app is never started or closed, and can be wrapped again.
 */
export async function startApp(app: Application): Promise<Instance> {
  const server = await serverFor(app)
  const sockets = new Set<Socket>()
  const front = createTcpServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)))
    server.emit('connection', socket)
  })
  await once(front.listen(0, '127.0.0.1'), 'listening')

  return createInstance(`http://127.0.0.1:${(front.address() as AddressInfo).port}`, server, async () => {
    const closed = once(front.close(), 'close')
    for (const socket of sockets) socket.destroy()
    await closed
  })
}
