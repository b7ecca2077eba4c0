import { isIPv6, type Socket } from 'node:net'
import { formatHostPort } from '../lib/addresses.js'
import { withDeadline } from '../lib/deadline.js'
import { formatDuration } from '../lib/durations.js'
import { OutboundError, socketFailure } from '../outbound/failure.js'
import { connectTcp, startTls } from '../outbound/sockets.js'
import { type Attempt, asResult, isClose, startPhase } from './attempt.js'
import { excerptOf, firstEvent, protocolOf } from './first-bytes.js'
import { hintFor } from './hints.js'
import { httpPhase } from './http-phase.js'
import { type AddressResult, type Failure, failure, NO_FAILURE, type TcpPhase } from './result.js'
import { clientCertFailure, tlsPhase } from './tls-phase.js'

const DETECT_PROTOCOL_MS = 2000

type Phases = Pick<AddressResult, 'tcp' | 'tls' | 'http'>

interface Outcome extends Phases {
  failed?: Failure
  speaks?: string | null
}

type Connected = { phase: TcpPhase } & ({ socket: Socket; failed?: never } | { failed: Failure })

function connectFailure(error: OutboundError, peer: string): Failure {
  if (error.code === 'ECONNREFUSED') return failure('tcp', 'connection_refused', error)
  if (error.code === 'ETIMEDOUT') return failure('tcp', 'connect_timeout', error)
  // A reset can arrive before Node has reported the connection as made.
  if (isClose(error)) {
    return failure('tcp', 'closed_after_connect', error, `${peer} accepted the connection, then reset it`)
  }
  return failure('tcp', 'unreachable', error)
}

async function tcpPhase({ plan, address, peer, origin, signal }: Attempt): Promise<Connected> {
  const stop = startPhase(origin)
  const socket = await connectTcp([address], plan.port, signal).catch(asResult)
  if (socket instanceof OutboundError) {
    return { phase: { ...stop(socket), local_address: null }, failed: connectFailure(socket, peer) }
  }
  const { localAddress: host, localPort: port } = socket
  const local_address = host && port ? formatHostPort({ host, port }) : null
  return { phase: { ...stop(false), local_address }, socket }
}

type Detector = (socket: Socket, attempt: Attempt, signal: AbortSignal) => Promise<string | null>

const tryTls: Detector = async (socket, { plan }, signal) => {
  const result = await startTls(socket, plan.host, { rejectUnauthorized: false }, signal).catch(asResult)
  return !(result instanceof OutboundError) || /alert/i.test(result.code) ? 'TLS' : null
}

/** Sends neither the caller's path nor its headers, which were meant to be encrypted. */
const tryPlain: Detector = async (socket, { plan }, signal) => {
  socket.write(`HEAD / HTTP/1.1\r\nHost: ${formatHostPort(plan)}\r\nConnection: close\r\n\r\n`)
  const event = await firstEvent(socket, DETECT_PROTOCOL_MS, signal)
  return event.kind === 'bytes' ? protocolOf(event.bytes) : null
}

/** Connects once more, with TLS if the target had none and without if it had, to learn what the port speaks. */
function detectProtocol(attempt: Attempt): Promise<string | null> {
  const { plan, address } = attempt
  return withDeadline(DETECT_PROTOCOL_MS, attempt.signal, async (signal) => {
    const socket = await connectTcp([address], plan.port, signal).catch(asResult)
    return socket instanceof OutboundError ? null : (plan.tls ? tryPlain : tryTls)(socket, attempt, signal)
  })
}

/** Watches for an early close: a sidecar accepts every connection, then closes it if it cannot reach the backend. */
async function linger(socket: Socket, phases: Phases, attempt: Attempt): Promise<Outcome> {
  const { plan, peer, signal } = attempt
  const last = phases.tls ?? phases.tcp
  // A close takes a round trip to arrive, and the connect has just measured one.
  const waitMs = Math.min(plan.lingerMs + phases.tcp.duration_ms, plan.timeoutMs)
  const event = await firstEvent(socket, waitMs, signal)
  if (event.kind === 'nothing') return phases
  if (event.kind === 'bytes') {
    last.greeting = excerptOf(event.bytes)
    return { ...phases, speaks: protocolOf(event.bytes) }
  }
  last.closed_after_ms = event.afterMs
  const detail = `${peer} accepted the connection, then closed it after ${formatDuration(event.afterMs)} without sending anything`
  const error = event.error
    ? socketFailure(event.error, peer)
    : new OutboundError('ConnectionError', 'ECONNRESET', detail)
  const layer = phases.tls ? 'tls' : 'tcp'
  const failed =
    clientCertFailure(error, phases.tls?.client_cert_requested ?? false, attempt) ??
    failure(layer, 'closed_after_connect', error, isClose(error) ? detail : error.message)
  return { ...phases, failed }
}

async function request(socket: Socket, url: URL, phases: Phases, attempt: Attempt): Promise<Outcome> {
  const { phase: http, failed, unanswered } = await httpPhase(socket, url, attempt)
  if (!unanswered) return { ...phases, http, failed }
  const { error, bytes } = unanswered
  if (bytes.length > 0) return { ...phases, http, failed, speaks: protocolOf(bytes) }
  const certFailure = clientCertFailure(error, phases.tls?.client_cert_requested ?? false, attempt)
  return certFailure ? { ...phases, failed: certFailure } : { ...phases, http, failed }
}

async function runPhases(attempt: Attempt): Promise<Outcome> {
  const { tls, url } = attempt.plan
  const connected = await tcpPhase(attempt)
  const phases: Phases = { tcp: connected.phase, tls: null, http: null }
  if (connected.failed) return { ...phases, failed: connected.failed }

  const secured = tls && (await tlsPhase(connected.socket, tls, attempt))
  phases.tls = secured?.phase ?? null
  if (secured?.failed) return { ...phases, failed: secured.failed }

  const { socket } = secured ?? connected
  return url ? request(socket, url, phases, attempt) : linger(socket, phases, attempt)
}

/** Runs the phases for one address until one fails. The address must have passed the egress policy. */
export async function checkAddress(attempt: Attempt): Promise<AddressResult> {
  const { address, plan } = attempt
  // With its own signal, this connection closes when it is done, and not when the slowest address is.
  const outcome = await withDeadline(plan.timeoutMs, attempt.signal, (signal) =>
    runPhases({ ...attempt, signal }),
  )
  const { failed, tcp, tls, http } = outcome
  // A phase that ended well can still be the one that failed, as after an early close or a refused certificate.
  const failedPhase = failed?.failed_at === 'tls' ? tls : failed?.failed_at === 'tcp' ? tcp : null
  if (failedPhase) failedPhase.status = 'error'

  const wrongProtocol =
    failed?.cause === 'not_tls' || (failed?.cause === 'closed_after_connect' && plan.protocol === 'http')
  const result: AddressResult = {
    address,
    family: isIPv6(address) ? 6 : 4,
    status: failed ? 'error' : 'ok',
    ...NO_FAILURE,
    ...failed,
    speaks: outcome.speaks ?? (wrongProtocol ? await detectProtocol(attempt) : null),
    tcp,
    tls,
    http,
  }
  return { ...result, hint: hintFor(result, plan) }
}
