import { createServer, type Server, type Socket } from 'node:net'
import type { App } from '../core/types.js'
import { LINGER_MS } from '../lib/linger.js'
import type { Connections, Protocol } from './connections.js'

export type Opening = 'tls' | 'http2' | 'other'

const TLS_HANDSHAKE = 0x16
const HTTP2_PREFACE = 'PRI * HTTP/2.0'

/** The protocol that a connection's first bytes show; undefined while they are too few to tell. */
export function openingOf(bytes: Buffer): Opening | undefined {
  if (bytes[0] === TLS_HANDSHAKE) return 'tls'
  const start = bytes.toString('latin1', 0, HTTP2_PREFACE.length)
  if (start === HTTP2_PREFACE) return 'http2'
  return HTTP2_PREFACE.startsWith(start) ? undefined : 'other'
}

/** Stands in until a connection's protocol is known. A drain gives a connection a moment to get that far, as in a TLS handshake. */
function undecided(socket: Socket): Protocol {
  let deadline: number | undefined
  return {
    isIdle: () => true,
    windDown: () => {
      deadline ??= performance.now() + LINGER_MS
      if (performance.now() > deadline) socket.destroy()
    },
  }
}

/** A server that looks at each connection's first bytes, puts them back, and hands it over paused. */
export function sniffingServer(
  app: App,
  connections: Connections,
  serve: (socket: Socket, opening: Opening) => void,
): Server {
  return createServer({ noDelay: true }, (socket) => {
    let seen = Buffer.alloc(0)
    const timer = setTimeout(() => socket.destroy(), app.config.HEADERS_TIMEOUT)
    const look = (chunk: Buffer): void => {
      seen = Buffer.concat([seen, chunk])
      const opening = openingOf(seen)
      if (!opening) return
      clearTimeout(timer)
      socket.off('data', look).pause().unshift(seen)
      seen = Buffer.alloc(0)
      serve(socket, opening)
    }
    connections.add(socket, undecided(socket))
    socket
      .on('data', look)
      .on('error', () => socket.destroy())
      .once('close', () => clearTimeout(timer))
  })
}
