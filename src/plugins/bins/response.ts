import { type Static, Type } from '@sinclair/typebox'
import { InputError } from '../../lib/errors.js'
import { headerPairs, headerValue } from '../../lib/http.js'
import { Closed, HeaderMap } from '../../lib/schemas.js'
import { formatSize } from '../../lib/sizes.js'
import type { BinResponse } from './results.js'

/** The response is read from the store at every capture, and is in every list of bins. */
const MAX_BODY = 16 * 1024
/** What proxies take by default. */
const MAX_HEADERS = 8 * 1024

export const ResponseSchema = Closed(
  {
    status: Type.Optional(Type.Integer({ minimum: 200, maximum: 599, default: 200 })),
    headers: Type.Optional(HeaderMap),
    body: Type.Optional(Type.Unknown({ description: 'A string is sent as it is, anything else as JSON' })),
  },
  { description: 'What the bin answers. Without a body it sends the id of the request' },
)

function checkSize(what: string, text: string, limit: number): void {
  const size = Buffer.byteLength(text)
  if (size > limit)
    throw new InputError(`${size} bytes of ${what} are more than the limit of ${formatSize(limit)}`)
}

export function parseResponse({ status = 200, ...given }: Static<typeof ResponseSchema>): BinResponse {
  const headers = headerPairs(given.headers)
  checkSize('headers', headers.map((pair) => pair.join(': ')).join('\r\n'), MAX_HEADERS)
  if (given.body === undefined || given.body === null) return { status, headers, body: null }

  const body = typeof given.body === 'string' ? given.body : JSON.stringify(given.body)
  checkSize('body', body, MAX_BODY)
  const type = typeof given.body === 'string' ? 'text/plain' : 'application/json'
  if (headerValue(headers, 'content-type') === undefined)
    headers.push(['Content-Type', `${type}; charset=utf-8`])
  return { status, headers, body }
}
