import type { Socket } from 'node:net'
import { formatHostPort } from '../lib/addresses.js'
import { withDeadline } from '../lib/deadline.js'
import { OutboundError } from '../outbound/failure.js'
import { connectTcp, startTls } from '../outbound/sockets.js'
import { type Attempt, asResult } from './attempt.js'
import { protocolOf } from './first-bytes.js'
import { listen } from './listen.js'

const LIMIT_MS = 2000

type Probe = (socket: Socket, attempt: Attempt, signal: AbortSignal) => Promise<string | null>

const tryTls: Probe = async (socket, { plan }, signal) => {
  const result = await startTls(socket, plan.host, { rejectUnauthorized: false }, signal).catch(asResult)
  return !(result instanceof OutboundError) || /alert/i.test(result.code) ? 'TLS' : null
}

/** None of the caller's path or headers go along: they were meant to be encrypted. */
const tryPlain: Probe = async (socket, { plan }, signal) => {
  socket.write(`HEAD / HTTP/1.1\r\nHost: ${formatHostPort(plan)}\r\nConnection: close\r\n\r\n`)
  const heard = await listen(socket, LIMIT_MS, signal)
  return heard.kind === 'bytes' ? protocolOf(heard.bytes) : null
}

/** Connects once more, with TLS if the target had none and without if it had, to learn what the port speaks. */
export function secondLook(attempt: Attempt): Promise<string | null> {
  const { plan, address } = attempt
  return withDeadline(LIMIT_MS, attempt.signal, async (signal) => {
    const socket = await connectTcp([address], plan.port, signal).catch(asResult)
    return socket instanceof OutboundError ? null : (plan.tls ? tryPlain : tryTls)(socket, attempt, signal)
  })
}
