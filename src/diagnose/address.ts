import { isIPv6, type Socket } from 'node:net'
import { withDeadline } from '../lib/deadline.js'
import { formatDuration } from '../lib/durations.js'
import { OutboundError, socketFailure } from '../outbound/failure.js'
import { type Attempt, isClose } from './attempt.js'
import { type Failure, failure, NO_FAILURE } from './causes.js'
import { excerptOf, protocolOf } from './first-bytes.js'
import { hintFor } from './hints/hint.js'
import { httpPhase } from './http-phase.js'
import { listen } from './listen.js'
import type { AddressResult, Phases } from './result.js'
import { secondLook } from './second-look.js'
import { tcpPhase } from './tcp-phase.js'
import { clientCertFailure } from './tls-failures.js'
import { tlsPhase } from './tls-phase.js'

interface Outcome extends Phases {
  failed?: Failure
  speaks?: string | null
}

/** A sidecar accepts every connection, and closes it when it finds nothing behind. So a connect alone proves little. */
async function linger(socket: Socket, phases: Phases, attempt: Attempt): Promise<Outcome> {
  const { plan, peer, signal } = attempt
  const last = phases.tls ?? phases.tcp
  // A close takes a round trip to arrive, and the connect has just measured one.
  const heard = await listen(socket, Math.min(plan.lingerMs + phases.tcp.duration_ms, plan.timeoutMs), signal)
  if (heard.kind === 'nothing') return phases
  if (heard.kind === 'bytes') {
    last.greeting = excerptOf(heard.bytes)
    return { ...phases, speaks: protocolOf(heard.bytes) }
  }
  last.closed_after_ms = heard.afterMs
  const detail = `${peer} accepted the connection, then closed it after ${formatDuration(heard.afterMs)} without sending anything`
  const error = heard.error
    ? socketFailure(heard.error, peer)
    : new OutboundError('ConnectionError', 'ECONNRESET', detail)
  const failed =
    clientCertFailure(error, phases.tls?.client_cert_requested ?? false, attempt) ??
    failure(
      phases.tls ? 'tls' : 'tcp',
      'closed_after_connect',
      error,
      isClose(error) ? detail : error.message,
    )
  return { ...phases, failed }
}

async function request(socket: Socket, url: URL, phases: Phases, attempt: Attempt): Promise<Outcome> {
  const { phase: http, failed, unanswered } = await httpPhase(socket, url, attempt)
  if (!unanswered) return { ...phases, http, failed }
  const { error, bytes } = unanswered
  if (bytes.length > 0) return { ...phases, http, failed, speaks: protocolOf(bytes) }
  const turnedAway = clientCertFailure(error, phases.tls?.client_cert_requested ?? false, attempt)
  return turnedAway ? { ...phases, failed: turnedAway } : { ...phases, http, failed }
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

/** Takes one address as far as it goes. It must have passed the egress policy. */
export async function checkAddress(attempt: Attempt): Promise<AddressResult> {
  const { address, plan } = attempt
  // A scope of its own closes this connection now, and not when the slowest address has finished.
  const outcome = await withDeadline(plan.timeoutMs, attempt.signal, (signal) =>
    runPhases({ ...attempt, signal }),
  )
  const { failed, tcp, tls, http } = outcome
  // The verdict on a phase can come after its clock has stopped.
  const culprit = failed?.failed_at === 'tls' ? tls : failed?.failed_at === 'tcp' ? tcp : null
  if (culprit) culprit.status = 'error'

  const wrongProtocol =
    failed?.cause === 'not_tls' || (failed?.cause === 'closed_after_connect' && plan.protocol === 'http')
  const result: AddressResult = {
    address,
    family: isIPv6(address) ? 6 : 4,
    status: failed ? 'error' : 'ok',
    ...NO_FAILURE,
    ...failed,
    speaks: outcome.speaks ?? (wrongProtocol ? await secondLook(attempt) : null),
    tcp,
    tls,
    http,
  }
  return { ...result, hint: hintFor(result, plan) }
}
