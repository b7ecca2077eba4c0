import { parseJsonBody } from '../../core/request/bodies.js'
import { isReservedHeader } from '../../core/response/replies.js'
import { InputError, named, quote } from '../../lib/errors.js'
import { checkHeader, type HeaderPairs, headerPairs } from '../../lib/http.js'
import { isObject } from '../../lib/json.js'
import { HeaderMap } from '../../lib/schemas.js'
import { formatSize } from '../../lib/sizes.js'
import { validator } from '../../lib/validation.js'

const checkMap = validator(HeaderMap)

/** An opening brace, after any byte-order mark, white space and the zero bytes of UTF-16. */
const OPENS_OBJECT = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{/

function fromBody(body: Buffer): HeaderPairs {
  // Any other body is only a payload, sent to see whether a proxy retries it.
  if (!OPENS_OBJECT.test(body.toString('latin1', 0, 1024))) return []
  const value = parseJsonBody(body)
  return isObject(value) ? named('body', () => headerPairs(checkMap(value))) : []
}

/** The response headers that a query and a JSON object body ask for, in order and with their repeats. */
export function askedHeaders(query: URLSearchParams, body: Buffer, limit: number): HeaderPairs {
  for (const [name, value] of query) named('query', () => checkHeader(name, value))
  const pairs = [...query, ...fromBody(body)]

  let size = 0
  for (const [name, value] of pairs) {
    if (isReservedHeader(name)) {
      throw new InputError(
        `header ${quote(name)} cannot be chosen: infrabin sets the framing, the sandbox and X-Infrabin-* itself`,
      )
    }
    size += `${name}: ${value}\r\n`.length
  }
  if (size > limit)
    throw new InputError(`the headers asked for exceed the limit of ${formatSize(limit)} (MAX_HEADER_SIZE)`)
  return pairs
}
