import { HttpError } from '../errors.js'
import { Slots } from '../slots.js'
import { matchesHash } from './htpasswd.js'
import { digest } from './same-secret.js'

const MAX_WAITING = 64
/** The most that the htpasswd program takes. apr1 hashes the password thousands of times over. */
const MAX_PASSWORD_LENGTH = 256

/** The users of one reading of an htpasswd file. */
export class Users {
  /** Each user's last good password, as a digest, so that bcrypt runs once and not for every request. */
  private readonly verified = new Map<string, Buffer>()
  /** One hash at a time: they run on the main thread, which probes need too. */
  private readonly slots = new Slots(
    1,
    MAX_WAITING,
    () => new HttpError(429, `more than ${MAX_WAITING} passwords are waiting to be checked; try again`),
  )

  constructor(private readonly hashes: Map<string, string>) {}

  async accepts(user: string, password: string, signal?: AbortSignal): Promise<boolean> {
    const hash = this.hashes.get(user)
    if (hash === undefined || password.length > MAX_PASSWORD_LENGTH) return false
    const known = (): boolean => this.verified.get(user)?.equals(digest(password)) === true
    if (known()) return true

    return this.slots.run(async () => {
      await new Promise(setImmediate)
      if (!known() && !(await matchesHash(password, hash))) return false
      this.verified.set(user, digest(password))
      return true
    }, signal)
  }
}
