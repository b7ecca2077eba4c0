import type { X509Certificate } from 'node:crypto'
import { checkServerIdentity, type DetailedPeerCertificate, type PeerCertificate } from 'node:tls'
import { namesIn, peerChain } from '../lib/certificates.js'
import type { Cause } from './causes.js'
import type { Certificate } from './result.js'

export interface Problem {
  cause: Cause
  code: string
  detail: string
}

const DISTRUST: Record<string, string> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: 'it is self-signed',
  SELF_SIGNED_CERT_IN_CHAIN: 'its chain ends in an authority that is not trusted here',
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: 'that issuer is unknown here, and the server did not send its certificate',
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: 'its chain leads to no authority that is trusted here',
  UNABLE_TO_GET_ISSUER_CERT: 'its chain leads to no root authority that is trusted here',
  CERT_SIGNATURE_FAILURE: 'the trusted authority of that name did not sign it',
  INVALID_PURPOSE: 'it is not meant for a TLS server',
}

function rfc3339(text: string): string | null {
  const date = new Date(text)
  return Number.isNaN(date.getTime()) ? null : date.toISOString().replace('.000', '')
}

function describe(parsed: X509Certificate): Certificate {
  const { subject, issuer, altNames } = namesIn(parsed)
  return {
    subject,
    issuer,
    names: altNames.map((name) => name.replace(/^IP Address:/, 'IP:')),
    not_before: rfc3339(parsed.validFrom),
    not_after: rfc3339(parsed.validTo),
    fingerprint_sha256: parsed.fingerprint256,
  }
}

export function chainOf(leaf: DetailedPeerCertificate | undefined): Certificate[] {
  return peerChain(leaf).map(describe)
}

function dateProblem(code: string, chain: Certificate[]): Problem {
  const expired = code === 'CERT_HAS_EXPIRED'
  const now = new Date().toISOString()
  const index = chain.findIndex((each) =>
    expired ? (each.not_after ?? now) < now : (each.not_before ?? now) > now,
  )
  const { subject, not_after, not_before } = chain[Math.max(index, 0)] ?? {}
  const whose = index > 0 ? `the certificate of the issuer ${subject}` : 'the certificate'
  return expired
    ? { cause: 'cert_expired', code, detail: `${whose} expired at ${not_after}` }
    : { cause: 'cert_not_yet_valid', code, detail: `${whose} is not valid until ${not_before}` }
}

/** `code` is OpenSSL's verdict on the chain. Node checks the name only when that is good; this always does. */
export function problemsOf(
  leaf: PeerCertificate,
  chain: Certificate[],
  code: string | undefined,
  identity: string,
): Problem[] {
  const { issuer, subject, names = [] } = chain[0] ?? {}
  const problems: Problem[] = []
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') problems.push(dateProblem(code, chain))
  else if (code !== undefined && code !== 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const detail = `the certificate issued by ${issuer} is not trusted: ${DISTRUST[code] ?? code}`
    problems.push({ cause: 'cert_untrusted', code, detail })
  }
  if (checkServerIdentity(identity, leaf)) {
    const more = names.length > 5 ? ` and ${names.length - 5} more` : ''
    const detail = `the certificate is for ${names.slice(0, 5).join(', ') || subject}${more}, not for ${identity}`
    problems.push({ cause: 'cert_name_mismatch', code: 'ERR_TLS_CERT_ALTNAME_INVALID', detail })
  }
  return problems
}
