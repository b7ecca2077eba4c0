import { createHash } from 'node:crypto'
import { createRequire } from 'node:module'
import { InputError } from '../errors.js'
import { sameSecret } from './same-secret.js'

const BCRYPT = /^\$2[aby]\$(?:0[4-9]|1[0-7])\$[./A-Za-z\d]{53}$/
const APR1 = /^\$apr1\$[^$]{1,8}\$[./A-Za-z\d]{22}$/
const SHA1 = /^\{SHA\}[+/A-Za-z\d]{27}=$/

/** Each user's hash. A message never quotes the line, which may hold a password in the clear. */
export function parseHtpasswd(text: string): Map<string, string> {
  const users = new Map<string, string>()
  for (const [index, line] of text.split('\n').entries()) {
    if (line.trim() === '' || line.trim().startsWith('#')) continue
    const [user, hash] = line.split(':').map((field) => field.trim())
    if (!user || !hash) throw new InputError(`line ${index + 1} is not user:hash`)
    if (![BCRYPT, APR1, SHA1].some((format) => format.test(hash))) {
      throw new InputError(`line ${index + 1} has no bcrypt, apr1 or SHA1 hash; make one with htpasswd -B`)
    }
    // Apache takes the first entry for a user.
    if (!users.has(user)) users.set(user, hash)
  }
  if (users.size === 0) throw new InputError('the file lists no user')
  return users
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  if (SHA1.test(hash)) return sameSecret(`{SHA}${createHash('sha1').update(password).digest('base64')}`, hash)
  if (BCRYPT.test(hash)) return (await import('bcryptjs')).compare(password, hash)
  const apr1: (password: string, salt: string) => string = createRequire(import.meta.url)('apache-md5')
  // The library hashes one byte for each character, and htpasswd hashed the UTF-8 bytes.
  return sameSecret(apr1(Buffer.from(password).toString('latin1'), hash), hash)
}
