import type { Socket } from 'node:net'
import { formatHostPort } from '../lib/addresses.js'
import { OutboundError } from '../outbound/failure.js'
import { connectTcp } from '../outbound/sockets.js'
import { type Attempt, asResult, isClose, startPhase } from './attempt.js'
import { type Failure, failure } from './causes.js'
import type { TcpPhase } from './result.js'

type Connected = { phase: TcpPhase } & ({ socket: Socket; failed?: never } | { failed: Failure })

function classify(error: OutboundError, peer: string): Failure {
  if (error.code === 'ECONNREFUSED') return failure('tcp', 'connection_refused', error)
  if (error.code === 'ETIMEDOUT') return failure('tcp', 'connect_timeout', error)
  // A reset can arrive before the program has heard that the connection was made.
  if (isClose(error)) {
    return failure('tcp', 'closed_after_connect', error, `${peer} accepted the connection, then reset it`)
  }
  return failure('tcp', 'unreachable', error)
}

export async function tcpPhase({ plan, address, peer, origin, signal }: Attempt): Promise<Connected> {
  const stop = startPhase(origin)
  const socket = await connectTcp([address], plan.port, signal).catch(asResult)
  if (socket instanceof OutboundError) {
    return { phase: { ...stop(socket), local_address: null }, failed: classify(socket, peer) }
  }
  const { localAddress: host, localPort: port } = socket
  const local_address = host && port ? formatHostPort({ host, port }) : null
  return { phase: { ...stop(false), local_address }, socket }
}
