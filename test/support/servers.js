import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { connect, createServer } from 'node:net'

/** Binds a server to a loopback port until the test ends. `sockets` holds the open connections. */
export async function listen(t, server, { host = '127.0.0.1', port: wanted = 0 } = {}) {
  const sockets = new Set()
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('error', () => {}).on('close', () => sockets.delete(socket))
  })
  await once(server.listen(wanted, host), 'listening')
  t.teardown(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  const { port } = server.address()
  return { server, sockets, port, address: `${host}:${port}` }
}

export function tcpServer(t, onConnection, options) {
  return listen(t, createServer(onConnection), options)
}

/** Answers with a body that has no length, and ends it with a reset, at once or after `afterMs`. */
export function resetting(t, afterMs) {
  return tcpServer(t, (socket) =>
    socket.once('data', () => {
      socket.write('HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nhalf')
      if (afterMs) setTimeout(() => socket.resetAndDestroy(), afterMs)
      else socket.resetAndDestroy()
    }),
  )
}

/** An HTTP server (HTTPS with `tls`) that keeps each request, with its `body`, in `requests`. */
export async function httpServer(
  t,
  handler = (_request, response) => response.end('ok'),
  { tls, ...options } = {},
) {
  const requests = []
  const record = async (request, response) => {
    request.body = Buffer.concat(await request.toArray().catch(() => []))
    requests.push(request)
    handler(request, response)
  }
  const bound = await listen(t, tls ? createHttpsServer(tls, record) : createHttpServer(record), options)
  return { ...bound, requests, url: `${tls ? 'https' : 'http'}://${bound.address}` }
}

/** A forward proxy that answers plain requests itself and tunnels CONNECT to loopback. `tunnels` lists the targets. */
export async function proxyServer(t) {
  const proxy = await httpServer(t, (_request, response) => response.setHeader('Via', 'test-proxy').end())
  const tunnels = []
  proxy.server.on('connect', (request, socket) => {
    tunnels.push(request.url)
    const upstream = connect(Number(request.url.split(':').at(-1)), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n')
      socket.pipe(upstream).pipe(socket)
    })
    upstream.on('error', () => socket.end('HTTP/1.1 502 Bad Gateway\r\n\r\n'))
    socket.on('close', () => upstream.destroy())
  })
  return { ...proxy, tunnels }
}

/** A loopback port that was free a moment ago. Prefer port 0 wherever the program can say which it took. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}

/** A loopback port that refuses connections. It is below the range that the kernel hands out, so it stays closed. */
export const CLOSED_PORT = 9
