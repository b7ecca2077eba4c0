import 'reflect-metadata'
import { KeyObject } from 'node:crypto'
import { isIP } from 'node:net'
import * as x509 from '@peculiar/x509'

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const DAY = 86_400_000

function alternativeName(value) {
  return { type: isIP(value) ? 'ip' : value.includes('://') ? 'url' : 'dns', value }
}

/**
 * A certificate and its key, as PEM, ready for `tls` options. It is self-signed unless `issuer`, an earlier result
 * made with `authority: true`, is given. `names` are host names, addresses or URIs; negative `days` make it expired.
 */
export async function certificate({
  subject = 'CN=test',
  names = ['backend.test', '127.0.0.1'],
  issuer,
  authority = false,
  days = 2,
} = {}) {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify'])
  const made = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer?.subject ?? subject,
    notBefore: new Date(Date.now() + (Math.min(days, 0) - 1) * DAY),
    notAfter: new Date(Date.now() + days * DAY),
    publicKey: keys.publicKey,
    signingKey: issuer?.signingKey ?? keys.privateKey,
    signingAlgorithm: ALGORITHM,
    extensions: authority
      ? [new x509.BasicConstraintsExtension(true, undefined, true)]
      : [new x509.SubjectAlternativeNameExtension(names.map(alternativeName))],
  })
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' })
  return { cert: `${made.toString('pem')}\n`, key, subject, signingKey: keys.privateKey }
}

export function authority(subject = 'CN=test authority') {
  return certificate({ subject, authority: true })
}

/** PEM as it is after a paste into YAML. */
export const indented = (pem) => pem.replace(/^/gm, '    ')
