import { brotliDecompressSync, unzipSync } from 'node:zlib'
import { codeOf, InputError, messageOf } from '../../lib/errors.js'
import { type HeaderPairs, headerValue } from '../../lib/http.js'
import { parseJson } from '../../lib/json.js'
import { formatSize } from '../../lib/sizes.js'

export const MAX_BODY_BYTES = 10 * 2 ** 20

const DECODERS = new Map([
  ['gzip', unzipSync],
  ['deflate', unzipSync],
  ['br', brotliDecompressSync],
])

function tooLarge(): InputError {
  return new InputError(`a body larger than the limit of ${formatSize(MAX_BODY_BYTES)}`)
}

/** A response. Its body is decoded only when asked for, and an `InputError` says why it cannot be. */
export class Answer {
  private decoded: string | undefined
  private parsed: unknown

  constructor(
    readonly status: number,
    readonly headers: HeaderPairs,
    private readonly content: { body: Buffer; truncated: boolean },
    /** The cookies held for its URL once it had arrived. */
    readonly cookies: Map<string, string>,
  ) {}

  header(name: string): string | undefined {
    return headerValue(this.headers, name.toLowerCase())
  }

  text(): string {
    if (this.content.truncated) throw tooLarge()
    this.decoded ??= this.textDecoder().decode(this.decompressed())
    return this.decoded
  }

  json(): unknown {
    const text = this.text()
    try {
      this.parsed ??= parseJson(text)
    } catch {
      throw new InputError(text === '' ? 'an empty body' : `a body that cannot be read as JSON: ${text}`)
    }
    return this.parsed
  }

  private textDecoder(): InstanceType<typeof TextDecoder> {
    try {
      return new TextDecoder(/charset="?([\w-]+)/i.exec(this.header('content-type') ?? '')?.[1])
    } catch {
      return new TextDecoder()
    }
  }

  private decompressed(): Buffer {
    const { body } = this.content
    const encoding = this.header('content-encoding')?.toLowerCase() || 'identity'
    if (encoding === 'identity' || body.length === 0) return body
    const decode = DECODERS.get(encoding)
    if (!decode) throw new InputError(`a body in the encoding ${encoding}; gzip, deflate and br can be read`)
    try {
      return decode(body, { maxOutputLength: MAX_BODY_BYTES })
    } catch (error) {
      if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge()
      throw new InputError(`a body that is not valid ${encoding}: ${messageOf(error)}`)
    }
  }
}
