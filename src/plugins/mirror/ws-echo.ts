import type { FastifyReply } from 'fastify'
import { Counter } from 'prom-client'
import { type WebSocket, WebSocketServer } from 'ws'
import { hasBody } from '../../core/request/bodies.js'
import { BufferShare } from '../../core/request/buffer-budget.js'
import { exchangeOf, note } from '../../core/request/exchange.js'
import type { App } from '../../core/types.js'
import { onAbort } from '../../lib/deadline.js'
import { formatDuration } from '../../lib/durations.js'
import { codeOf, InputError } from '../../lib/errors.js'
import { isConnectionHeader } from '../../lib/http.js'
import { formatSize } from '../../lib/sizes.js'

/**
 * Turns a request into a WebSocket; undefined if its client has left. The servers have no `upgrade` listener, because
 * with one Node would take every request with that header away from the routes, and leave its body unparsed. So the
 * socket is taken from the HTTP parser here. Its response stays open, and is counted and logged when the socket closes.
 */
function acceptWebSocket(reply: FastifyReply): WebSocket | undefined {
  const { request, server } = reply
  const { socket } = reply.raw
  if (!socket || hasBody(request))
    throw new InputError(
      'a WebSocket handshake cannot have a body, or be sent before earlier answers have come',
    )

  const handshake = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    // To the library, 0 means no limit.
    maxPayload: Math.min(Math.max(server.config.MAX_BODY_SIZE, 1), 2 ** 31 - 1),
  })
  handshake.on('wsClientError', ({ message }) => {
    reply.header('sec-websocket-version', '13')
    throw new InputError(`the WebSocket handshake is not valid: ${message}`)
  })
  handshake.on('headers', (lines) => {
    for (const [name, values = []] of Object.entries(reply.getHeaders())) {
      if (!isConnectionHeader(name)) lines.push(...[values].flat().map((value) => `${name}: ${value}`))
    }
    exchangeOf(request.raw).outcome = 101
    socket.removeAllListeners('data').removeAllListeners('end')
  })

  let accepted: WebSocket | undefined
  handshake.handleUpgrade(request.raw, socket, Buffer.alloc(0), (webSocket) => {
    accepted = webSocket
  })
  reply.hijack()
  return accepted
}

const GOING_AWAY = 1001
const TRY_AGAIN_LATER = 1013
/** How long a client gets to answer our close frame. */
const CLOSE_MS = 2000
/** With more than this unsent, reading stops until the client has caught up. */
const HIGH_WATER = 64 * 1024
/** The header and mask of a client's ping or pong. */
const CONTROL_FRAME = 6

function echoMessages(app: App, reply: FastifyReply, peer: WebSocket, messages: Counter): void {
  const { KEEP_ALIVE_TIMEOUT, MAX_BODY_SIZE } = app.config
  const { raw } = reply.request
  const share = new BufferShare(app)
  /** Bytes of a message that is still arriving. */
  let partial = 0
  let refused = false
  let closing: NodeJS.Timeout | undefined

  const close = (code: number, reason: string): void => {
    if (closing) return
    note(raw, { cut: reason })
    peer.close(code, reason)
    closing = setTimeout(() => peer.terminate(), CLOSE_MS)
  }
  const updateBuffers = (): void => {
    // Framing must not push one message of the largest size over a budget of the same size.
    const held = Math.min(partial + peer.bufferedAmount, MAX_BODY_SIZE)
    const refusal = share.resize(peer.readyState === peer.CLOSED ? 0 : held)
    if (refusal) {
      refused = true
      close(TRY_AGAIN_LATER, refusal)
    }
    if (refused || peer.bufferedAmount > HIGH_WATER) peer.pause()
    else if (peer.isPaused) peer.resume()
  }
  const idleReason = `nothing came for ${formatDuration(KEEP_ALIVE_TIMEOUT)} (KEEP_ALIVE_TIMEOUT)`
  const idle =
    KEEP_ALIVE_TIMEOUT > 0 ? setTimeout(close, KEEP_ALIVE_TIMEOUT, GOING_AWAY, idleReason) : undefined
  const unwatch = onAbort(app.lifecycle.draining, () => close(GOING_AWAY, 'the pod is shutting down'))

  // One listener runs before the library has parsed a chunk, and one after.
  raw.socket.prependListener('data', (chunk: Buffer) => {
    partial += chunk.length
    idle?.refresh()
  })
  raw.socket.on('data', updateBuffers)
  const forgetControl = (data: Buffer): void => {
    partial = Math.max(0, partial - data.length - CONTROL_FRAME)
  }
  peer.on('pong', forgetControl).on('ping', (data) => {
    forgetControl(data)
    peer.pong(data, false, updateBuffers)
  })
  peer.on('message', (data, binary) => {
    partial = 0
    if (peer.readyState !== peer.OPEN) return
    messages.inc({ type: binary ? 'binary' : 'text' })
    peer.send(data, { binary }, updateBuffers)
  })
  // The library has already sent the close code that fits.
  peer.on('error', (error) => {
    const tooLarge = `a message is larger than the limit of ${formatSize(MAX_BODY_SIZE)} (MAX_BODY_SIZE)`
    close(
      GOING_AWAY,
      codeOf(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH' ? tooLarge : 'a frame is not valid',
    )
  })
  peer.on('close', () => {
    clearTimeout(idle)
    clearTimeout(closing)
    unwatch()
    share.resize(0)
  })
}

export function webSocketEcho(app: App): (reply: FastifyReply) => void {
  const messages = new Counter({
    name: 'infrabin_websocket_messages_total',
    help: 'Messages that /ws echoed, by type: text or binary.',
    labelNames: ['type'],
    registers: [app.metrics.registry],
  })
  return (reply) => {
    const peer = acceptWebSocket(reply)
    if (peer) echoMessages(app, reply, peer, messages)
  }
}
