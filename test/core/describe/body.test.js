import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import fc from 'fast-check'
import t from 'tap'
import { describeBody } from '../../../dist/core/describe/body.js'
import { jsonPieces } from '../../../dist/core/describe/lazy-text.js'
import { SEEDED } from '../../support/properties.js'

const FORM = 'application/x-www-form-urlencoded'
const MULTIPART = 'multipart/mixed; boundary="b"'
const bytesOf = ({ body, body_encoding }) => Buffer.from(body, body_encoding)

async function describe(type, body, { coding, limit = 2 ** 20 } = {}) {
  const headers = { ...(type && { 'content-type': [type] }), ...(coding && { 'content-encoding': [coding] }) }
  const room = { reserve() {}, unreserve() {} }
  return JSON.parse([...jsonPieces(await describeBody(headers, Buffer.from(body), limit, room))].join(''))
}

t.test('text is utf8, and anything else base64', async (t) => {
  t.strictSame(await describe(undefined, '\ufeffé\r\n'), {
    body: '\ufeffé\r\n',
    body_encoding: 'utf8',
    body_size: 7,
  })
  t.strictSame(await describe(undefined, [0xff]), { body: '/w==', body_encoding: 'base64', body_size: 1 })
  t.equal((await describe(undefined, [0, 1])).body_encoding, 'base64')
})

t.test('JSON parses however it was saved, and says why when it does not', async (t) => {
  for (const body of ['{"a":"é"}', '\ufeff{"a":"é"}', Buffer.from('\ufeff{"a":"é"}', 'utf16le')])
    t.strictSame((await describe('Application/Problem+JSON; x=1', body)).json, { a: 'é' })
  t.equal((await describe('application/json', 'null')).json, null)
  for (const [body, why] of [
    ['', /empty/],
    ['{"a":', /not valid JSON/],
    ['['.repeat(5000), /nested deeper/],
  ]) {
    const described = await describe('application/json', body)
    t.strictSame([described.body, described.json], [body, undefined])
    t.match(described.parse_error, why)
  }
})

t.test('a long body comes back whole, wherever its pieces end', async (t) => {
  for (const lead of ['', 'a', 'aa', 'aaa']) {
    const value = [`${lead}${'😀'.repeat(40_000)}"`]
    const text = JSON.stringify(value, null, 1)
    const { body, json } = await describe('application/json', text)
    t.ok(body === text && json[0] === value[0])
    const bytes = Buffer.from(`\0${text}`)
    t.ok(bytesOf(await describe(undefined, gzipSync(bytes), { coding: 'gzip' })).equals(bytes))
  }
})

t.test('a form keeps its order and repeats', async (t) => {
  t.strictSame((await describe(FORM, '?b=1&a=x+y&b=%C3%A9&c&d=é%')).form, [
    ['?b', '1'],
    ['a', 'x y'],
    ['b', 'é'],
    ['c', ''],
    ['d', 'é%'],
  ])
  t.match(await describe(FORM, 'a&'.repeat(10_001)), { parse_error: /10000 fields/ })
  t.equal((await describe(FORM, '&a&'.repeat(10_000))).form.length, 10_000)
  t.match(await describe(FORM, 'a'.repeat(2 ** 20 + 1)), { parse_error: /larger than 1 MiB/ })
  t.match(await describe(FORM, [0xff]), { parse_error: /not text/ })
})

t.test('compressed bodies are decoded within the limit', async (t) => {
  for (const [coding, pack] of [
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', brotliCompressSync],
    ['gzip, br', (text) => brotliCompressSync(gzipSync(text))],
  ]) {
    const packed = pack('[1]')
    t.hasStrict(await describe('application/json', packed, { coding }), {
      body: '[1]',
      body_size: 3,
      json: [1],
      compressed: { encoding: coding, size: packed.length },
    })
    const large = pack('x'.repeat(1025))
    const refused = await describe(undefined, large, { coding, limit: 1024 })
    t.match(refused.parse_error, /1 KiB \(MAX_BODY_SIZE\)/)
    t.strictSame(bytesOf(refused), large, 'the bytes show as they arrived')
  }
  t.match(await describe(undefined, 'plain', { coding: 'gzip' }), {
    body: 'plain',
    parse_error: /not valid gzip/,
  })
  t.match(await describe(undefined, 'x', { coding: 'constructor' }), {
    parse_error: /is not gzip, deflate or br/,
  })
  t.match(await describe(undefined, 'x', { coding: 'br,br,br,br,br' }), { parse_error: /more than 4/ })
  t.notOk((await describe(undefined, 'x', { coding: 'identity' })).parse_error)
})

t.test('multipart shows every part, also those that are no form field', async (t) => {
  const body = 'preamble\r\n--b \r\n\r\nbare\r\n--bc\r\n--b\r\nX-A: 1\r\n 2\r\n\r\n--b--\r\nepilogue'
  const unnamed = { name: null, filename: null, content_type: null, body_encoding: 'utf8' }
  t.strictSame((await describe(MULTIPART, body)).parts, [
    { ...unnamed, raw_headers: [], body: 'bare\r\n--bc', body_size: 10 },
    { ...unnamed, raw_headers: [['X-A', '1 2']], body: '', body_size: 0 },
  ])
  for (const [type, broken, why] of [
    ['multipart/form-data', 'x', /no boundary/],
    [MULTIPART, '--b\n\nx\n--b--', /ends in CRLF/],
    [MULTIPART, '--b\r\n\r\nx', /ends in part 1/],
    [MULTIPART, '--b\r\nnonsense\r\n\r\n\r\n--b--', /"nonsense" in place of a header/],
    [MULTIPART, `${'--b\r\n\r\n\r\n'.repeat(1001)}--b--`, /more than 1000 parts/],
    [MULTIPART, `${`--b\r\na: ${'x'.repeat(8000)}\r\n\r\n\r\n`.repeat(33)}--b--`, /256 KiB of headers/],
  ])
    t.match((await describe(type, broken)).parse_error, why)
})

t.test("the parts that Node's FormData writes come back", async (t) => {
  const files = fc.array(fc.tuple(fc.stringMatching(/^[\w ;=é]{1,8}$/), fc.uint8Array()), { minLength: 1 })
  const property = fc.asyncProperty(files, async (sent) => {
    const form = new FormData()
    for (const [name, bytes] of sent) form.append(name, new Blob([bytes]), name)
    const encoded = new Response(form)
    const { parts } = await describe(encoded.headers.get('content-type'), await encoded.arrayBuffer())
    const got = parts.map((part) => [part.name, part.filename, [...bytesOf(part)]])
    return JSON.stringify(got) === JSON.stringify(sent.map(([name, bytes]) => [name, name, [...bytes]]))
  })
  await t.resolves(fc.assert(property, { ...SEEDED, numRuns: 200 }))
})

t.test('any bytes under any label come back the same', async (t) => {
  const pieces = fc.array(fc.constantFrom('--b', '--', '\r\n', 'a:', '"', '{', '%', '&', 'é', '\0'))
  const body = fc.oneof(
    fc.uint8Array(),
    pieces.map((each) => each.join('')),
  )
  const type = fc.constantFrom(undefined, 'application/json', FORM, MULTIPART, ';"')
  const property = fc.asyncProperty(type, body, async (label, sent) =>
    bytesOf(await describe(label, sent)).equals(Buffer.from(sent)),
  )
  await t.resolves(fc.assert(property, SEEDED))
})
