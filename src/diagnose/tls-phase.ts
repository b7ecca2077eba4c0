import type { Socket } from 'node:net'
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls'
import { OutboundError } from '../outbound/failure.js'
import { startTls } from '../outbound/sockets.js'
import { type Attempt, asResult, startPhase } from './attempt.js'
import type { Failure } from './causes.js'
import { chainOf, problemsOf } from './certificates.js'
import type { TlsPlan } from './plan.js'
import type { TlsPhase } from './result.js'
import { clientCertFailure, handshakeFailure } from './tls-failures.js'

type Secured = { phase: TlsPhase } & ({ socket: TLSSocket; failed?: never } | { failed: Failure })

interface Seen {
  leaf?: DetailedPeerCertificate
  version: string | null
  requested: boolean
}

function look(secure: TLSSocket): Seen {
  return {
    leaf: secure.getPeerCertificate(true) ?? undefined,
    version: secure.getProtocol(),
    // A client learns the server's signature algorithms only from a request for its certificate.
    requested: (secure.getSharedSigalgs() ?? []).length > 0,
  }
}

export async function tlsPhase(plain: Socket, tls: TlsPlan, attempt: Attempt): Promise<Secured> {
  const { peer, origin, signal } = attempt
  const stop = startPhase(origin)
  let seen: Seen = { version: null, requested: false }
  // A failed socket forgets everything. Under TLS 1.2 its key is made just after the server has said its part.
  const observe = (secure: TLSSocket): void =>
    void secure.once('keylog', (line) => {
      if (line.includes('CLIENT_RANDOM')) seen = look(secure)
    })
  // Verification is judged below, so that the certificate can be shown beside its faults.
  const options = {
    secureContext: tls.context,
    servername: tls.sni,
    ALPNProtocols: tls.alpn,
    rejectUnauthorized: false,
  }
  const socket = await startTls(plain, attempt.address, options, signal, observe).catch(asResult)
  const timing = stop(socket instanceof OutboundError)
  if (!(socket instanceof OutboundError)) seen = look(socket)

  const phase: TlsPhase = {
    ...timing,
    sni: tls.sni || null,
    version: seen.version,
    cipher: null,
    alpn: null,
    verified: null,
    problems: [],
    client_cert_requested: seen.requested,
    certificates: chainOf(seen.leaf),
  }
  if (socket instanceof OutboundError) {
    return {
      phase,
      failed: clientCertFailure(socket, seen.requested, attempt) ?? handshakeFailure(socket, attempt),
    }
  }

  const code = socket.authorized ? undefined : String(socket.authorizationError)
  const problems = problemsOf(socket.getPeerCertificate(), phase.certificates, code, tls.identity)
  phase.cipher = socket.getCipher().standardName
  phase.alpn = socket.alpnProtocol || null
  phase.verified = problems.length === 0
  phase.problems = problems.map(({ detail }) => detail)
  const [first] = problems
  if (!first || tls.insecure) return { phase, socket }
  return {
    phase,
    failed: { failed_at: 'tls', reason: 'SSLError', ...first, detail: `${peer}: ${first.detail}` },
  }
}
