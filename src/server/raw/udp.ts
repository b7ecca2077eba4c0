import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import { Counter } from 'prom-client'
import type { App } from '../../core/types.js'
import { bindWith, type Listener } from '../port.js'
import { throttledWarn } from '../refusals.js'

const MAX_QUEUED = 1024

/** Such a source port is probably another server's, and two echo servers would bounce one datagram for ever. */
export function mayLoop(sourcePort: number, ownPort: number): boolean {
  return sourcePort < 1024 || sourcePort === ownPort
}

async function bindUdp(host: string, port: number): Promise<Socket> {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4')
  try {
    await once(socket.bind(port, host), 'listening')
    return socket
  } catch (error) {
    socket.close()
    throw error
  }
}

/** Sends each datagram back to where it came from. */
export async function listenUdp(app: App, wanted: number): Promise<Listener> {
  const socket = await bindWith('UDP_PORT', app.config.HOST, wanted, (host) => bindUdp(host, wanted))
  const { address, port } = socket.address()
  const warn = throttledWarn(app)
  const datagrams = new Counter({
    name: 'infrabin_udp_datagrams_total',
    help: 'Datagrams that arrived on UDP_PORT, by result: echoed or dropped.',
    labelNames: ['result'],
    registers: [app.metrics.registry],
  })
  const drop = (why: string, client: string): void => {
    datagrams.inc({ result: 'dropped' })
    warn(`UDP_PORT dropped a datagram: ${why}`, client)
  }

  let queued = 0
  let state: 'open' | 'draining' | 'closed' = 'open'
  const closed = new Promise<void>((resolve) => socket.once('close', resolve))
  const destroy = (): void => {
    if (state !== 'closed') socket.close()
    state = 'closed'
  }

  socket.on('error', (error) => app.log.error(`UDP_PORT: ${error.message}`))
  socket.on('message', (message, from) => {
    if (state !== 'open') return
    if (mayLoop(from.port, port))
      return drop('its source port is below 1024 or our own, and could loop', from.address)
    if (queued >= MAX_QUEUED) return drop(`${MAX_QUEUED} answers are waiting to be sent`, from.address)
    queued++
    socket.send(message, from.port, from.address, (error) => {
      if (error) drop(error.message, from.address)
      else datagrams.inc({ result: 'echoed' })
      if (--queued === 0 && state === 'draining') destroy()
    })
  })

  const drain = (): Promise<void> => {
    if (queued === 0) destroy()
    else if (state === 'open') state = 'draining'
    return closed
  }
  return { name: 'udp', address, port, drain, destroy }
}
