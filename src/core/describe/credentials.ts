import { isObject, parseJson } from '../../lib/json.js'
import { parseAuthorization } from '../access/credentials.js'
import type { BasicAuth, Jwt } from './schema.js'

const TIME_CLAIMS = ['iat', 'nbf', 'exp', 'auth_time']
/** The last second of the year 9999, where RFC 3339 ends. */
const LAST_SECOND = 253_402_300_799

/** From the first of the Authorization headers that holds a user and password. */
export function describeBasicAuth(values: string[] = []): BasicAuth | null {
  for (const value of values) {
    const given = parseAuthorization(value)
    if (given?.scheme === 'basic') return { user: given.user, password: given.password }
  }
  return null
}

function jsonSegment(segment: string): unknown {
  try {
    return parseJson(Buffer.from(segment, 'base64url').toString())
  } catch {
    return undefined
  }
}

function decodeJwt(token: string): Jwt | undefined {
  const segments = token.split('.')
  if (segments.length !== 3) return undefined
  const [header, claims] = segments.slice(0, 2).map(jsonSegment)
  if (!isObject(header) || !isObject(claims)) return undefined
  const dates: Jwt['dates'] = {}
  for (const name of TIME_CLAIMS) {
    const seconds = claims[name]
    if (typeof seconds === 'number' && seconds >= 0 && seconds <= LAST_SECOND)
      dates[name] = new Date(seconds * 1000).toISOString()
  }
  const expired = typeof claims.exp === 'number' ? claims.exp * 1000 <= Date.now() : null
  return { verified: false, header, claims, dates, expired }
}

/** From the first of the Authorization headers whose bearer token is a JWT. */
export function describeJwt(values: string[] = []): Jwt | null {
  for (const value of values) {
    const given = parseAuthorization(value)
    const jwt = given?.scheme === 'bearer' ? decodeJwt(given.token) : undefined
    if (jwt) return jwt
  }
  return null
}
