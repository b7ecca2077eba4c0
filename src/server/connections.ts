import type { Socket } from 'node:net'
import { Counter, Gauge } from 'prom-client'
import { markOverLimit } from '../core/request/arrival.js'
import type { App } from '../core/types.js'
import { formatDuration } from '../lib/durations.js'
import { sentWhileBlocked } from './node-internals.js'
import { throttledWarn, type Warn } from './refusals.js'

interface Shared {
  ports: ConnectionMetrics[]
  dropped: Counter
}

const shared = new WeakMap<App, Shared>()

function register(app: App): Shared {
  const ports: ConnectionMetrics[] = []
  const common = { labelNames: ['listener'], registers: [app.metrics.registry] }
  new Gauge({
    ...common,
    name: 'infrabin_connections_open',
    help: 'TCP connections that are open now.',
    collect() {
      for (const { listener, countOpen } of ports) this.set({ listener }, countOpen())
    },
  })
  new Counter({
    ...common,
    name: 'infrabin_connections_total',
    help: 'TCP connections accepted.',
    collect() {
      this.reset()
      for (const { listener, accepted } of ports) this.inc({ listener }, accepted)
    },
  })
  const dropped = new Counter({
    ...common,
    name: 'infrabin_connections_dropped_total',
    help: 'Connections closed for WRITE_TIMEOUT (stalled) or MAX_CONNECTIONS (idle_at_limit, over_limit).',
    labelNames: ['listener', 'reason'],
  })
  return { ports, dropped }
}

/** One port's series in the connection metrics. Plain numbers until a scrape, so that an accept costs next to nothing. */
class ConnectionMetrics {
  accepted = 0
  private readonly dropped: Counter

  constructor(
    app: App,
    readonly listener: string,
    readonly countOpen: () => number,
  ) {
    const metrics = shared.get(app) ?? register(app)
    shared.set(app, metrics)
    metrics.ports.push(this)
    this.dropped = metrics.dropped
  }

  countDrop(reason: string): void {
    this.dropped.inc({ listener: this.listener, reason })
  }
}

export function stallMessage(limitMs: number): string {
  return `the client read nothing for ${formatDuration(limitMs)} (WRITE_TIMEOUT)`
}

/** Reports each socket that has had bytes to send, and sent none, for `limitMs`. Returns a function that stops it. */
function watchStalls(
  sockets: ReadonlyMap<Socket, unknown>,
  limitMs: number,
  onStall: (socket: Socket) => void,
): () => void {
  const waiting = new WeakMap<Socket, { sent: number; since: number }>()
  const check = (): void => {
    const now = performance.now()
    for (const socket of sockets.keys()) {
      const sent = sentWhileBlocked(socket)
      if (sent === undefined) continue
      const last = waiting.get(socket)
      if (last?.sent !== sent) waiting.set(socket, { sent, since: now })
      else if (now - last.since >= limitMs) onStall(socket)
    }
  }
  // One sweep, because a timer for each write would cost every request.
  const timer = setInterval(check, Math.min(limitMs / 4, 5000)).unref()
  return () => clearInterval(timer)
}

/** How a connection's protocol tells that it is idle, and closes it gracefully. */
export interface Protocol {
  /** Closing it now would lose no work. */
  isIdle(): boolean
  /** Called again and again while the port drains, until the connection has closed. */
  windDown(): void
}

/** Connections beyond `MAX_CONNECTIONS` that are let in, so that a probe still gets through, and for how long. */
const MAX_OVER_LIMIT = 128
const OVER_LIMIT_LIFE_MS = 10_000
/** A connection younger than this does not count as idle: its first request is probably on the way. */
const GRACE_MS = 1000
/** How many connections one arrival may look at for an idle one. */
const SEARCH_LIMIT = 256

/** The TCP connections of one port, held to `MAX_CONNECTIONS` and `WRITE_TIMEOUT`. */
export class Connections {
  private readonly open = new Map<Socket, { protocol: Protocol; since: number }>()
  private readonly overLimit = new Set<Socket>()
  private readonly metrics: ConnectionMetrics
  private readonly stopWatching: () => void
  private readonly warn: Warn

  constructor(
    private readonly app: App,
    readonly name: string,
  ) {
    const { WRITE_TIMEOUT } = app.config
    this.warn = throttledWarn(app)
    this.metrics = new ConnectionMetrics(app, name, () => this.open.size)
    this.stopWatching = watchStalls(this.open, WRITE_TIMEOUT, (socket) => {
      this.warn(`closing a connection: ${stallMessage(WRITE_TIMEOUT)}`, socket.remoteAddress)
      this.drop(socket, 'stalled')
    })
  }

  add(socket: Socket, protocol: Protocol): void {
    this.metrics.accepted++
    const isFull = this.open.size - this.overLimit.size >= this.app.config.MAX_CONNECTIONS
    if (isFull && !this.dropAnIdleOne()) this.addOverLimit(socket)
    this.open.set(socket, { protocol, since: performance.now() })
    socket.on('close', () => this.forget(socket))
  }

  /** Replaces the protocol, once the first bytes or the TLS handshake have told which it is. */
  settle(socket: Socket, protocol: Protocol): void {
    const entry = this.open.get(socket)
    if (entry) entry.protocol = protocol
  }

  windDown(): void {
    for (const { protocol } of this.open.values()) protocol.windDown()
  }

  destroy(): void {
    this.stopWatching()
    for (const socket of this.open.keys()) socket.destroy()
  }

  private dropAnIdleOne(): boolean {
    let left = Math.min(this.open.size, SEARCH_LIMIT)
    for (const [socket, entry] of this.open) {
      if (left-- === 0) break
      if (
        !this.overLimit.has(socket) &&
        performance.now() - entry.since > GRACE_MS &&
        entry.protocol.isIdle()
      ) {
        this.drop(socket, 'idle_at_limit')
        return true
      }
      // To the back, so that the next search looks at others.
      this.open.delete(socket)
      this.open.set(socket, entry)
    }
    return false
  }

  private addOverLimit(socket: Socket): void {
    const [oldest] = this.overLimit
    if (oldest && this.overLimit.size >= MAX_OVER_LIMIT) this.drop(oldest, 'over_limit')
    this.warn(
      `the ${this.name} port has ${this.app.config.MAX_CONNECTIONS} connections in use (MAX_CONNECTIONS)`,
    )
    markOverLimit(socket)
    this.overLimit.add(socket)
    const timer = setTimeout(() => this.drop(socket, 'over_limit'), OVER_LIMIT_LIFE_MS)
    socket.once('close', () => clearTimeout(timer))
  }

  drop(socket: Socket, reason: 'stalled' | 'idle_at_limit' | 'over_limit'): void {
    this.metrics.countDrop(reason)
    this.forget(socket)
    socket.destroy()
  }

  private forget(socket: Socket): void {
    this.open.delete(socket)
    this.overLimit.delete(socket)
  }
}
