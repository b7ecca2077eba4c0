import { createPrivateKey } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import { parseCertificates, unindented } from '../lib/certificates.js'
import { InputError, messageOf, named } from '../lib/errors.js'
import type { DiagnoseOptions } from './options.js'

function clientIdentity(cert: string | undefined, key: string | undefined): { cert?: string; key?: string } {
  if (cert === undefined && key === undefined) return {}
  if (cert === undefined || key === undefined) throw new InputError('cert and key: give both or neither')
  const chain = named('cert', () => parseCertificates(cert))
  const pem = unindented(key)
  let matches: boolean | undefined
  try {
    matches = chain[0]?.checkPrivateKey(createPrivateKey(pem))
  } catch {
    throw new InputError('key: it is not a PEM private key without a passphrase')
  }
  if (!matches) throw new InputError('key: it does not belong to the first certificate in cert')
  return { cert: chain.join(''), key: pem }
}

/** Made before the clock starts: loading the public authorities takes longer than a handshake. */
export function secureContextFor({ ca, cert, key }: DiagnoseOptions): SecureContext {
  const trusted = ca === undefined ? undefined : named('ca', () => parseCertificates(ca)).join('')
  const identity = clientIdentity(cert, key)
  try {
    return createSecureContext({ ca: trusted, ...identity })
  } catch (error) {
    throw new InputError(`cert: it cannot be used for TLS: ${messageOf(error)}`)
  }
}
