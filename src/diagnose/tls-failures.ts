import type { OutboundError } from '../outbound/failure.js'
import { type Attempt, isClose } from './attempt.js'
import { type Failure, failure } from './causes.js'

/** OpenSSL's releases spell these differently, and an error on a write has them only in its message. */
function said({ code, message }: OutboundError): string {
  return `${message} ${code}`.toLowerCase().replaceAll('_', ' ')
}

const NOT_TLS = /wrong version number|packet length too long|unknown protocol|bad record type/
const CERTIFICATE_ALERT =
  /alert (certificate \w+|bad certificate|unsupported certificate|unknown ca|access denied|decrypt error|handshake failure)/

/**
 * Whether the server turned this client away over its certificate. Under TLS 1.3 that comes after the handshake
 * has seemed to succeed. Some servers send no alert and just close.
 */
export function clientCertFailure(
  error: OutboundError,
  requested: boolean,
  { plan, peer }: Attempt,
): Failure | undefined {
  const alert = CERTIFICATE_ALERT.exec(said(error))?.[1]
  if (!requested || !(alert || isClose(error))) return undefined
  const how = alert ? `sent the alert "${alert}"` : 'closed the connection'
  const failed = plan.tls?.hasClientCert
    ? failure('tls', 'client_cert_rejected', error, `${peer} got the client certificate and ${how}`)
    : failure(
        'tls',
        'client_cert_required',
        error,
        `${peer} asked for a client certificate, got none and ${how}`,
      )
  return { ...failed, reason: 'SSLError' }
}

export function handshakeFailure(error: OutboundError, { peer }: Attempt): Failure {
  if (error.code === 'ETIMEDOUT') return failure('tls', 'handshake_timeout', error)
  if (NOT_TLS.test(said(error))) return failure('tls', 'not_tls', error, `${peer} did not answer with TLS`)
  if (!isClose(error)) return failure('tls', 'handshake_failed', error)
  const detail = `${peer} accepted the connection, then closed it during the TLS handshake`
  return failure('tls', 'closed_after_connect', error, detail)
}
