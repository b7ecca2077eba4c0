import type { Sender, Target } from '../target.js'
import type { Protocol } from './channel.js'
import { type End, HeldConnection, type Surroundings } from './connection.js'

async function protocolOf({ protocol }: Target): Promise<Protocol> {
  if (protocol === 'websocket') return (await import('./websocket.js')).open
  if (protocol === 'grpc') return (await import('./grpc.js')).open
  return (await (protocol === 'sse' ? import('./sse.js') : import('./tcp.js'))).open
}

/** Gives each message to the next connection in turn. A connection opens at its first turn. */
export async function heldSender(
  shared: Pick<Surroundings, 'target' | 'dial' | 'clock'>,
  rate: number,
  onEnd: (connection: number, end: End) => () => void,
): Promise<Sender> {
  const { connections: count } = shared.target
  const surroundings = {
    ...shared,
    protocol: await protocolOf(shared.target),
    periodMs: (count * 1000) / rate,
  }
  const connections = Array.from(
    { length: count },
    (_, index) => new HeldConnection({ ...surroundings, onEnd: (end) => onEnd(index + 1, end) }),
  )
  let turn = 0
  return {
    send: () => (connections[turn++ % count] as HeldConnection).send(),
    established: () => connections.filter(({ wasHeld }) => wasHeld).length,
    close: () => {
      for (const connection of connections) connection.close()
    },
  }
}
