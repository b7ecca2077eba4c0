import { isUtf8 } from 'node:buffer'
import { LazyText } from './lazy-text.js'
import type { EncodedBody } from './schema.js'

export type { EncodedBody as Content }

/** Control characters other than white space. They mark binary data, and JSON spends six bytes on each. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const BINARY = /[\x00-\x08\x0b\x0e-\x1f]/
const STRIDE = 64 * 1024

function encodingOf(bytes: Buffer): EncodedBody['body_encoding'] {
  if (!isUtf8(bytes)) return 'base64'
  for (let start = 0; start < bytes.length; start += STRIDE)
    if (BINARY.test(bytes.toString('latin1', start, start + STRIDE))) return 'base64'
  return 'utf8'
}

/** For bytes that are known to be few. */
export function describeContent(bytes: Buffer): EncodedBody {
  const encoding = encodingOf(bytes)
  return { body: bytes.toString(encoding), body_encoding: encoding, body_size: bytes.length }
}

export function describeLazily(bytes: Buffer): EncodedBody<LazyText> {
  const encoding = encodingOf(bytes)
  return { body: new LazyText(bytes, encoding), body_encoding: encoding, body_size: bytes.length }
}
