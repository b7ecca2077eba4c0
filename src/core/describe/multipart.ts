import { InputError, quote } from '../../lib/errors.js'
import { headerValue } from '../../lib/http.js'
import { formatSize } from '../../lib/sizes.js'
import { describeLazily } from './content.js'
import type { LazyText } from './lazy-text.js'
import { parameter } from './parameters.js'
import type { Part } from './schema.js'

const MAX_PARTS = 1000
const MAX_HEAD_BYTES = 8192
const MAX_HEADERS = 32
export const MAX_ALL_HEADS = 256 * 1024
/** RFC 2046 allows 70. Some senders go beyond that, and a far longer one makes the search slow. */
const MAX_BOUNDARY = 256

/** `bytes` begin with the line break that ends the boundary's line. */
function describePart(bytes: Buffer, number: number): Part<LazyText> {
  const blank = bytes.subarray(0, MAX_HEAD_BYTES).indexOf('\r\n\r\n')
  const headOnly = blank === -1 && bytes.length <= MAX_HEAD_BYTES && bytes.subarray(-2).toString() === '\r\n'
  if (blank === -1 && !headOnly)
    throw new InputError(
      `part ${number} has no blank line within the ${MAX_HEAD_BYTES} bytes for its headers`,
    )
  const end = headOnly ? bytes.length - 2 : blank
  const lines = bytes
    .toString('utf8', 0, end)
    .split(/\r\n(?![ \t])/)
    .slice(1)
  if (lines.length > MAX_HEADERS) throw new InputError(`part ${number} has more than ${MAX_HEADERS} headers`)

  const headers = lines.map((line): [string, string] => {
    const colon = line.indexOf(':')
    if (colon < 1) throw new InputError(`part ${number} has ${quote(line)} in place of a header`)
    return [
      line.slice(0, colon),
      line
        .slice(colon + 1)
        .replaceAll('\r\n', '')
        .trim(),
    ]
  })
  const disposition = headerValue(headers, 'content-disposition')
  return {
    name: parameter(disposition, 'name') ?? null,
    filename: parameter(disposition, 'filename') ?? null,
    content_type: headerValue(headers, 'content-type') ?? null,
    raw_headers: headers,
    ...describeLazily(bytes.subarray(end + 4)),
  }
}

/** The end of the boundary's line, if the text up to `end` is one and does not only begin like one. */
function boundaryLine(bytes: Buffer, start: number, textEnd: number) {
  let end = textEnd
  if (bytes.toString('latin1', end, end + 2) === '--') return { start, end, last: true }
  while (bytes[end] === 0x20 || bytes[end] === 0x09) end++
  return bytes.toString('latin1', end, end + 2) === '\r\n' ? { start, end, last: false } : undefined
}

function nextBoundary(bytes: Buffer, marker: Buffer, from: number) {
  for (let start = bytes.indexOf(marker, from); start !== -1; start = bytes.indexOf(marker, start + 1)) {
    const line = boundaryLine(bytes, start, start + marker.length)
    if (line) return line
  }
  return undefined
}

/**
 * The parts of any `multipart/*` body. Upload libraries read only form data, and silently pass over a part that
 * they do not like, which is the very one that somebody is looking for.
 */
export function describeParts(contentType: string, bytes: Buffer): Part<LazyText>[] {
  const boundary = parameter(contentType, 'boundary')
  if (!boundary) throw new InputError('the multipart Content-Type has no boundary')
  if (boundary.length > MAX_BOUNDARY)
    throw new InputError(`the multipart boundary is longer than ${MAX_BOUNDARY} characters`)
  const marker = Buffer.from(`\r\n--${boundary}`, 'latin1')
  // The first line has no line break before it.
  const bare = marker.subarray(2)
  const atStart = bytes.subarray(0, bare.length).equals(bare)
    ? boundaryLine(bytes, 0, bare.length)
    : undefined

  let opening = atStart ?? nextBoundary(bytes, marker, 0)
  if (!opening) throw new InputError(`the body has no line ${quote(`--${boundary}`)} that ends in CRLF`)
  const parts: Part<LazyText>[] = []
  let heads = 0
  while (!opening.last) {
    if (parts.length === MAX_PARTS) throw new InputError(`the body has more than ${MAX_PARTS} parts`)
    const closing = nextBoundary(bytes, marker, opening.end + 2)
    if (!closing)
      throw new InputError(`the body ends in part ${parts.length + 1}, before the closing boundary`)
    const part = describePart(bytes.subarray(opening.end, closing.start), parts.length + 1)
    heads += closing.start - opening.end - part.body_size
    if (heads > MAX_ALL_HEADS)
      throw new InputError(`the parts have more than ${formatSize(MAX_ALL_HEADS)} of headers together`)
    parts.push(part)
    opening = closing
  }
  return parts
}
