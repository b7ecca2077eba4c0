import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { codeOf, InputError, messageOf, quote } from '../../lib/errors.js'
import { Slots } from '../../lib/limiters.js'
import { formatSize } from '../../lib/sizes.js'
import type { Room } from '../request/buffer-budget.js'

type Decoder = (bytes: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>

const MAX_CODINGS = 4
const MAX_WAITING = 1000
/** Most bodies unpack to less, and so need not wait for room for the largest. */
const FIRST_TRY = 64 * 1024

const gunzip: Decoder = promisify(zlib.gunzip)
/** `deflate` means zlib's format, but some clients leave its two-byte header off. */
const inflate: Decoder = (bytes, options) => {
  const hasHeader = bytes.length > 1 && (bytes.readUInt8() & 0x0f) === 8 && bytes.readUInt16BE() % 31 === 0
  return promisify(hasHeader ? zlib.inflate : zlib.inflateRaw)(bytes, options)
}
/** On this thread: with glibc, each of the pool's threads would keep the 16 MiB of a decoder's window for good. */
const unbrotli: Decoder = async (bytes, options) => {
  // Long enough for a probe to connect and be answered between two large ones.
  await sleep(options.maxOutputLength > FIRST_TRY ? 10 : 1)
  return zlib.brotliDecompressSync(bytes, options)
}
const DECODERS = new Map<string, Decoder>([
  ['gzip', gunzip],
  ['x-gzip', gunzip],
  ['deflate', inflate],
  ['br', unbrotli],
])

/** Unpacking takes twice the result's size for a moment, so one runs at a time. Like zlib's threads, this is the process's. */
const slots = new Slots(
  1,
  MAX_WAITING,
  () => new InputError(`more than ${MAX_WAITING} bodies are waiting to be decoded`),
)

/** Undefined if it unpacks to more than `limit`. */
async function decode(bytes: Buffer, coding: string, limit: number): Promise<Buffer | undefined> {
  const decoder = DECODERS.get(coding)
  if (!decoder) throw new InputError(`Content-Encoding ${quote(coding)} is not gzip, deflate or br`)
  try {
    return await decoder(bytes, { maxOutputLength: Math.min(Math.max(limit, 1), 2 ** 31) })
  } catch (error) {
    if (codeOf(error) !== 'ERR_BUFFER_TOO_LARGE')
      throw new InputError(`the body is not valid ${coding}: ${messageOf(error)}`)
    return undefined
  }
}

/** Undoes the codings of a Content-Encoding, last first. What it returns stays reserved in `room`. */
export async function decompress(
  bytes: Buffer,
  codings: string[],
  limit: number,
  room: Room,
): Promise<Buffer> {
  if (codings.length > MAX_CODINGS)
    throw new InputError(`Content-Encoding has more than ${MAX_CODINGS} codings`)
  for (const size of limit > FIRST_TRY ? [FIRST_TRY, limit] : [limit]) {
    await room.reserve(size)
    let unpacked: Buffer | undefined
    try {
      unpacked = await slots.run(async () => {
        let decoded: Buffer | undefined = bytes
        for (const coding of codings.toReversed()) decoded &&= await decode(decoded, coding, size)
        return decoded
      })
    } finally {
      room.unreserve(size - (unpacked?.length ?? 0))
    }
    if (unpacked) return unpacked
  }
  throw new InputError(`the body unpacks to more than the limit of ${formatSize(limit)} (MAX_BODY_SIZE)`)
}
