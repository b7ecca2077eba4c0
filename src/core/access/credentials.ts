import { createHash, timingSafeEqual } from 'node:crypto'

export type Credentials =
  { scheme: 'bearer'; token: string } | { scheme: 'basic'; user: string; password: string }

/** Reads an Authorization header. Undefined if it is absent, of another scheme or malformed. */
export function parseAuthorization(header: string | undefined): Credentials | undefined {
  const [, scheme = '', value = ''] = /^(\w+) +(\S.*)$/.exec(header ?? '') ?? []
  if (scheme.toLowerCase() === 'bearer')
    return { scheme: 'bearer', token: Buffer.from(value, 'latin1').toString() }
  if (scheme.toLowerCase() !== 'basic') return undefined
  const pair = Buffer.from(value, 'base64').toString()
  const colon = pair.indexOf(':')
  return colon === -1
    ? undefined
    : { scheme: 'basic', user: pair.slice(0, colon), password: pair.slice(colon + 1) }
}

export function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

/** Compares in a time that gives away neither the content nor the length. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(digest(a), digest(b))
}
