import type { X509Certificate } from 'node:crypto'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { namesIn, peerChain } from '../../lib/certificates.js'
import type { ClientCertificate, TlsFacts } from './schema.js'

function describeCertificate(certificate: X509Certificate): ClientCertificate {
  const { subject, issuer, altNames: names } = namesIn(certificate)
  return {
    subject,
    issuer,
    spiffe_id: names.find((name) => name.startsWith('URI:spiffe://'))?.slice('URI:'.length) ?? null,
    alt_names: names,
    not_before: new Date(certificate.validFrom).toJSON(),
    not_after: new Date(certificate.validTo).toJSON(),
    fingerprint_sha256: certificate.fingerprint256,
    pem: certificate.toString(),
  }
}

/** Null for a connection in the clear. It also takes the stand-in that an HTTP/2 request has for its socket. */
export function describeTls(connection: Socket): TlsFacts | null {
  const socket = connection as TLSSocket & { servername?: string | false }
  if (!socket.encrypted) return null
  const chain = peerChain(socket.getPeerCertificate(true)).map(describeCertificate)
  return {
    version: socket.getProtocol(),
    cipher: socket.getCipher()?.standardName ?? null,
    alpn: socket.alpnProtocol || null,
    sni: socket.servername || null,
    client_verified: chain.length > 0 ? socket.authorized : null,
    client_error: chain.length > 0 && !socket.authorized ? String(socket.authorizationError) : null,
    client_chain: chain,
  }
}
