import { createSocket, type RemoteInfo, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { isIPv6 } from 'node:net'
import { networkInterfaces } from 'node:os'
import type { App } from '../../core/types.js'
import { bindWith } from '../port.js'

const RESCAN_MS = 2000
/** Linux answers on all of 127.0.0.0/8 and lists only the first. These are the others that people use. */
const MORE_LOOPBACK = Array.from({ length: 15 }, (_, i) => `127.0.0.${i + 2}`)

async function bindUdp(host: string, port: number, reuseAddr = false): Promise<Socket> {
  const socket = createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', reuseAddr })
  try {
    await once(socket.bind(port, host), 'listening')
    return socket
  } catch (error) {
    socket.close()
    throw error
  }
}

function localAddresses(): string[] {
  try {
    const listed = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
      addresses.map(({ address, scopeid }) => (scopeid ? `${address}%${name}` : address)),
    )
    return [...listed, ...MORE_LOOPBACK]
  } catch {
    // Listing needs a file descriptor, and a flood of connections may have taken the last.
    return MORE_LOOPBACK
  }
}

/**
 * The sockets of `UDP_PORT`. One on a wildcard address answers from whichever address the route picks, and Node cannot
 * tell which was called, so each local address gets a socket of its own beside it.
 */
export class UdpSockets {
  port = 0
  closed: Promise<void> = Promise.resolve()
  private main: Socket | undefined
  private readonly byAddress = new Map<string, Socket>()
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly app: App,
    private readonly onMessage: (socket: Socket, message: Buffer, from: RemoteInfo) => void,
  ) {}

  /** Resolves to the address that `HOST` stands for. */
  async open(wanted: number): Promise<string> {
    // Unshared at first, because a shared bind would succeed on a port that is in use.
    let main = await bindWith('UDP_PORT', this.app.config.HOST, wanted, (host) => bindUdp(host, wanted))
    const { address, port } = main.address()
    const isWildcard = address === '::' || address === '0.0.0.0'
    if (isWildcard) {
      await once(main.close(), 'close')
      main = await bindWith('UDP_PORT', address, port, (host) => bindUdp(host, port, true))
    }
    this.port = port
    this.main = this.serve(main)
    this.closed = new Promise((resolve) => main.once('close', resolve))
    if (isWildcard) await this.follow(address === '::')
    return address
  }

  close(): void {
    clearTimeout(this.timer)
    for (const socket of [this.main, ...this.byAddress.values()]) socket?.close()
    this.main = undefined
    this.byAddress.clear()
  }

  private serve(socket: Socket): Socket {
    return socket
      .on('error', (error) => this.app.log.error(`UDP_PORT: ${error.message}`))
      .on('message', (message, from) => this.onMessage(socket, message, from))
  }

  /** Keeps a socket on each address as they come and go. The wildcard serves any that cannot be bound yet. */
  private async follow(withIPv6: boolean): Promise<void> {
    const wanted = new Set(localAddresses().filter((address) => withIPv6 || !isIPv6(address)))
    for (const [address, socket] of this.byAddress) {
      if (!wanted.delete(address) && this.byAddress.delete(address)) socket.close()
    }
    for (const address of wanted) {
      const socket = await bindUdp(address, this.port, true).catch(() => undefined)
      if (!this.main) return void socket?.close()
      if (socket) this.byAddress.set(address, this.serve(socket))
    }
    this.timer = setTimeout(() => this.follow(withIPv6), RESCAN_MS).unref()
  }
}
