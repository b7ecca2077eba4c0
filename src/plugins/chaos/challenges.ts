import { randomBytes } from 'node:crypto'
import { InputError, quote } from '../../lib/errors.js'

const REALM = 'realm="infrabin"'

function nonce(): string {
  return randomBytes(18).toString('base64url')
}

/** Each has the parameters that its specification requires, so that a real client goes on to answer it. */
const CHALLENGES = new Map<string, () => string>([
  ['basic', () => `Basic ${REALM}`],
  ['bearer', () => `Bearer ${REALM}`],
  ['digest', () => `Digest ${REALM}, qop="auth", algorithm=SHA-256, nonce="${nonce()}", opaque="${nonce()}"`],
  ['hoba', () => `HOBA ${REALM}, challenge="${nonce()}", max-age=60`],
  [
    'mutual',
    () => `Mutual ${REALM}, version=1, algorithm=iso-kam3-dl-2048-sha256, validation=host, reason=initial`,
  ],
  ['aws4-hmac-sha256', () => `AWS4-HMAC-SHA256 ${REALM}`],
])

export const SCHEMES = [...CHALLENGES.keys()]

/** A value for `WWW-Authenticate` or `Proxy-Authenticate`. */
export function challenge(scheme: string): string {
  const make = CHALLENGES.get(scheme.toLowerCase())
  if (!make) throw new InputError(`scheme: ${quote(scheme)} is not one of ${SCHEMES.join(', ')}`)
  return make()
}
