import 'reflect-metadata'
import { KeyObject, webcrypto } from 'node:crypto'
import { isIP } from 'node:net'
import type { Identity } from '../../core/identity.js'
import type { KeyPair } from '../../lib/certificates.js'

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const DAY_MS = 86_400_000

/** A certificate for this pod's names, good for a year. Its key never leaves memory. */
export async function selfSigned({ hostname, pod, ip }: Identity): Promise<KeyPair> {
  // It is only an ES module, which the bundled command could not `require` before Node 22.12.
  const x509 = await import('@peculiar/x509')
  const names = [...new Set(['localhost', '127.0.0.1', '::1', hostname, pod, ip ?? ''])]
    .filter((value) => isIP(value) || /^[a-z\d.-]+$/i.test(value))
    .map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }))
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify'])
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=infrabin',
    // A day back, for clients whose clock is behind.
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + 365 * DAY_MS),
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.SubjectAlternativeNameExtension(names),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    ],
  })
  return {
    cert: certificate.toString('pem'),
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
  }
}
