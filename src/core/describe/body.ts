import { InputError } from '../../lib/errors.js'
import { isPlainUtf8, plainUtf8, scanJson } from '../../lib/json-scan.js'
import { formatSize } from '../../lib/sizes.js'
import type { Room } from '../request/buffer-budget.js'
import { describeLazily } from './content.js'
import { decompress } from './decompress.js'
import { LazyText } from './lazy-text.js'
import { describeParts, MAX_ALL_HEADS } from './multipart.js'
import { formPairs } from './pairs.js'
import { listItems, mediaType } from './parameters.js'
import type { BodyFields, HeaderLists, Pairs } from './schema.js'

const MAX_FORM_FIELDS = 10_000
const MAX_FORM_SIZE = 2 ** 20
/** Fields and headers are in memory as strings, as JSON and in the socket's buffer. */
const COPIES = 8

async function describeJson(bytes: Buffer, room: Room): Promise<LazyText> {
  // UTF-16, or UTF-8 after a byte-order mark, is kept a second time.
  if (!isPlainUtf8(bytes)) await room.reserve(bytes.length)
  const json = plainUtf8(bytes)
  scanJson(json)
  return new LazyText(json.subarray(json.findIndex((byte) => byte > 0x20)), 'json')
}

async function describeForm(bytes: Buffer, isText: boolean, room: Room): Promise<Pairs> {
  if (!isText) throw new InputError('the body is labelled a form, but is not text')
  if (bytes.length > MAX_FORM_SIZE)
    throw new InputError(`a form larger than ${formatSize(MAX_FORM_SIZE)} is not parsed`)
  await room.reserve(COPIES * bytes.length)
  const text = bytes.toString()
  if (text.split(/&+/, MAX_FORM_FIELDS + 3).filter(Boolean).length > MAX_FORM_FIELDS)
    throw new InputError(`a form with more than ${MAX_FORM_FIELDS} fields is not parsed`)
  return formPairs(text)
}

/**
 * Describes a body from its exact bytes, now or when they are read back from a store, for `jsonPieces` to write. It
 * never fails on what they hold, only for want of `room`. `limit` is the most that a compressed body may unpack to.
 */
export async function describeBody(
  headers: HeaderLists,
  bytes: Buffer,
  limit: number,
  room: Room,
): Promise<BodyFields<LazyText>> {
  const codings = listItems(headers['content-encoding'])
    .map((coding) => coding.toLowerCase())
    .filter((coding) => coding !== 'identity')
  const isCompressed = codings.length > 0 && bytes.length > 0
  const contentType = headers['content-type']?.[0] ?? ''
  const type = mediaType(contentType)
  let fields: BodyFields<LazyText> | undefined
  try {
    const content = isCompressed ? await decompress(bytes, codings, limit, room) : bytes
    fields = describeLazily(content)
    if (isCompressed) fields.compressed = { encoding: codings.join(', '), size: bytes.length }
    const isText = fields.body_encoding === 'utf8'
    if (type.endsWith('/json') || type.endsWith('+json')) fields.json = await describeJson(content, room)
    else if (type === 'application/x-www-form-urlencoded')
      fields.form = await describeForm(content, isText, room)
    else if (type.startsWith('multipart/')) {
      await room.reserve(COPIES * Math.min(content.length, MAX_ALL_HEADS))
      fields.parts = describeParts(contentType, content)
    }
    return fields
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    return { ...(fields ?? describeLazily(bytes)), parse_error: error.message }
  }
}
