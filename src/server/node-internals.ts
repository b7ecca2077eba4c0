// Every private field that infrabin reads, each for a feature that has no public way. A test fails if one is renamed.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'

/** The HTTP/1 response on a connection, from the arrival of its request until it is flushed. For the drain. */
export function responseOn(
  socket: Socket & { _httpMessage?: ServerResponse | null },
): ServerResponse | undefined {
  return socket._httpMessage ?? undefined
}

/** Whether an HTTP/1 request's body is still arriving, so that closing now would reset its client. */
export function isReceivingBody(
  socket: Socket & { parser?: { incoming: IncomingMessage | null } | null },
): boolean {
  return socket.parser?.incoming?.complete === false
}

/**
 * How many bytes the kernel has taken, if more are waiting. For `WRITE_TIMEOUT`: these counters lie beneath TLS and
 * HTTP/2, and move while one large write is still going out.
 */
export function sentWhileBlocked(
  socket: Socket & { _handle?: { bytesWritten: number; writeQueueSize: number } | null },
): number | undefined {
  const handle = socket._handle
  return handle?.writeQueueSize ? handle.bytesWritten - handle.writeQueueSize : undefined
}

/** The TCP connection beneath, which is what is counted, drained and reset. */
export function tcpSocketOf(socket: TLSSocket): Socket {
  return (socket as TLSSocket & { _parent: Socket })._parent
}

/** Stops Node from joining queued writes into one, so that each reports when it is sent. For `WRITE_TIMEOUT`. */
export function keepWritesApart(stream: ServerHttp2Stream): void {
  stream._writev = undefined
}

/** The stream of a call of @grpc/grpc-js, which has no way to reset a call or to say how much it has read. */
export function streamOfCall(duplex: object): ServerHttp2Stream {
  return (duplex as { call: { stream: ServerHttp2Stream } }).call.stream
}

/**
 * Node calls a request's `_dump` for a body that no route read, and then drops the chunks unseen. This has them flow
 * through `push` instead, where they can be counted.
 */
export function readUnreadBodies(Request: typeof IncomingMessage): void {
  Object.assign(Request.prototype, {
    _dump(this: IncomingMessage): void {
      if (!this.readableEnded) this.resume()
    },
  })
}
