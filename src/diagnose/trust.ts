import { createSecureContext, type SecureContext } from 'node:tls'
import { checkKeyPair, isKeyPair, parseCertificates } from '../lib/certificates.js'
import { named } from '../lib/errors.js'
import type { DiagnoseOptions } from './options.js'

/** Made before the clock starts: loading the public authorities takes longer than a handshake. */
export function secureContextFor(options: DiagnoseOptions): SecureContext {
  const { ca } = options
  const trusted = ca === undefined ? undefined : named('ca', () => parseCertificates(ca)).join('')
  const identity = isKeyPair(options) ? checkKeyPair(options, { at: named }) : {}
  return createSecureContext({ ca: trusted, ...identity })
}
