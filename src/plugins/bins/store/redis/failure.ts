import type { RedisAddress } from '../../../../config/settings/bins.js'
import { formatHostPort } from '../../../../lib/addresses.js'
import { codeOf, HttpError, messageOf } from '../../../../lib/errors.js'
import { MASK } from '../../../../lib/secrets.js'

/** What to tell the operator, by the system's code or the start of Redis's own complaint. */
const EXPLANATIONS: [RegExp, string][] = [
  [/^ECONNREFUSED/, 'it refused the connection'],
  [/^ENOTFOUND|^EAI_AGAIN/, 'its name does not resolve'],
  [
    /^ETIMEDOUT/,
    'no connection was made in time (REDIS_TIMEOUT); check network policies, and whether it speaks TLS',
  ],
  [/^ECONNRESET|^EPIPE/, 'it closed the connection; if it wants TLS, write rediss://'],
  [
    /SELF_SIGNED|^UNABLE_TO_(GET|VERIFY)/,
    'its certificate is not trusted; name its authority in NODE_EXTRA_CA_CERTS',
  ],
  [/^NOAUTH/, 'it wants a password; write redis://:PASSWORD@host'],
  [/^WRONGPASS|^ERR invalid password/, 'it refused the user or password'],
  [/READONLY/, 'it is a read-only replica; name the primary'],
  [/\bOOM /, 'it is at its maxmemory; shift or delete requests, or raise that above BINS_MAX_SIZE'],
  [/DB index is out of range/, 'it has no database with that number'],
]

function explain(cause: unknown, secrets: string[]): string {
  const said = messageOf(cause)
  const known = EXPLANATIONS.find(([pattern]) => pattern.test(codeOf(cause) ?? said))
  // Redis quotes the arguments of a command that it does not know, AUTH among them, and may cut them short.
  const withoutArguments = said.replace(/, with args beginning with.*/s, '')
  return known?.[1] ?? secrets.reduce((text, secret) => text.replaceAll(secret, MASK), withoutArguments)
}

/** Redis could not be used. The client's own error is left behind, since it carries the command and its arguments. */
export class RedisFailure extends HttpError {
  constructor(
    address: RedisAddress,
    cause: unknown,
    /** The command went out and no answer came, so it may or may not have run. */
    readonly inDoubt: boolean,
  ) {
    super(
      /\bOOM /.test(messageOf(cause)) ? 507 : 503,
      `bins cannot use Redis at ${formatHostPort(address)} (REDIS_URL): ${explain(cause, address.secrets)}`,
    )
  }
}
