import { withoutBrackets } from '../core/addresses.js'
import { InputError } from '../core/errors.js'
import { decodedIfValid } from '../core/http/urls.js'
import type { Kind } from './setting.js'

export interface RedisAddress {
  host: string
  port: number
  database: number
  tls: boolean
  username: string | undefined
  password: string | undefined
  /** The password as written and as sent, for whatever must keep it out of sight. */
  secrets: string[]
}

/** No complaint quotes the text, since in a malformed URL any part may be the password. */
function parseRedisUrl(text: string): RedisAddress {
  // The credentials run to the last `@`: Kubernetes pastes a Secret into `$(NAME)` without escaping `/`, `#` or `@`.
  const [, tls, credentials = '', place] = /^(?:redis|valkey)(s?):\/\/(?:(.*)@)?([^@]*)$/is.exec(text) ?? []
  if (place === undefined) throw new InputError('it does not start with redis:// or, for TLS, rediss://')
  if (/[?#]/.test(place)) throw new InputError('it takes no options after the database number')
  const url = URL.canParse(`redis://${place}`) ? new URL(`redis://${place}`) : undefined
  if (!url?.hostname || url.port === '0')
    throw new InputError(
      'it has no valid host and port; write redis://[user:password@]host[:port][/database]',
    )
  if (!/^\/?$|^\/\d{1,9}$/.test(url.pathname))
    throw new InputError('what follows the host is not a database number, as in redis://host:6379/2')

  // As for redis-cli, credentials without a colon are a password.
  const colon = credentials.indexOf(':')
  const password = credentials.slice(colon + 1)
  return {
    host: withoutBrackets(url.hostname),
    port: Number(url.port || 6379),
    database: Number(url.pathname.slice(1)),
    tls: Boolean(tls),
    username: colon > 0 ? decodedIfValid(credentials.slice(0, colon)) : undefined,
    password: decodedIfValid(password) || undefined,
    secrets: password ? [password, decodedIfValid(password)] : [],
  }
}

export const redisUrl: Kind<RedisAddress> = { name: 'URL', parse: parseRedisUrl }
