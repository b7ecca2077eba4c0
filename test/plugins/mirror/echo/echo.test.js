import { METHODS } from 'node:http'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import t from 'tap'
import { rawCall, rawSocket } from '../../../support/client.js'
import { SEEDED } from '../../../support/properties.js'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

const JSON_TYPE = { 'content-type': 'application/json' }

async function echoOf(port, bytes) {
  return JSON.parse(Buffer.from((await rawCall(port, bytes)).body, 'latin1'))
}

t.test('the request shows as it was sent', async (t) => {
  const { port } = await serve(t, { POD_NAME: 'a', ZONE: 'z', BASE_PATH: '/base', TRUST_PROXY: 'true' })
  const headers = [
    ['Authorization', 'one'],
    ['X-Forwarded-For', '192.0.2.1'],
    ['authorization', 'two'],
    ['__proto__', 'x'],
    ['Cookie', 'c=1'],
    ['X-Request-Id', 'given'],
    ['Transfer-Encoding', 'chunked'],
    ['Connection', 'close'],
  ]
  const head = headers.map((pair) => `${pair.join(': ')}\r\n`).join('')
  const before = Date.now()
  const echo = await echoOf(
    port,
    `PUT /base/echo/a/../%ff?b=2&a=%20&b=1 HTTP/1.1\r\n${head}\r\n2\r\nhi\r\n0\r\nSum: 1\r\n\r\n`,
  )
  t.hasStrict(echo, {
    method: 'PUT',
    url: '/base/echo/a/../%ff?b=2&a=%20&b=1',
    path: '/base/echo/a/../%ff',
    protocol: 'HTTP/1.1',
    request_id: 'given',
    client: { address: '127.0.0.1' },
    server: { address: '127.0.0.1', port },
    pod: { name: 'a', zone: 'z', node: null },
    raw_headers: headers,
    headers: { authorization: ['one', 'two'] },
    trailers: [['Sum', '1']],
    cookies: [['c', '1']],
    raw_query: 'b=2&a=%20&b=1',
    query: [
      ['b', '2'],
      ['a', ' '],
      ['b', '1'],
    ],
    forwarded: { for: ['192.0.2.1'] },
    tls: null,
    body: 'hi',
  })
  t.ok(Object.hasOwn(echo.headers, '__proto__'))
  t.ok(Date.parse(echo.time) >= before - 1 && Date.parse(echo.time) <= Date.now())
  t.hasStrict(await echoOf(port, 'GET http://other.test/echo?a HTTP/1.0\r\n\r\n'), {
    url: 'http://other.test/echo?a',
    path: '/echo',
    protocol: 'HTTP/1.0',
  })
})

t.test('every method, with its body', async (t) => {
  const { port, request } = await serve(t)
  for (const method of METHODS.filter((each) => each !== 'HEAD')) {
    const echo = await echoOf(
      port,
      `${method} /echo HTTP/1.1\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx`,
    )
    t.strictSame([echo.method, echo.body], [method, 'x'])
  }
  t.hasStrict(await request('/echo', { method: 'HEAD' }), { status: 200, text: '' })
})

t.test('JSON keeps numbers that a double cannot hold, and broken JSON is no error', async (t) => {
  const { request } = await serve(t)
  const send = (body) => request('/echo', { body, headers: JSON_TYPE })
  t.match((await send('\ufeff {"id":12345678901234567891}\n')).text, '"json":{"id":12345678901234567891}')
  t.strictSame((await send(Buffer.from('[1]', 'utf16le'))).json.json, [1])
  for (const body of ['', '1,"method":"forged"'])
    t.match(await send(body), { status: 200, json: { method: 'POST', body, parse_error: /not valid JSON/ } })
})

t.test('only ENV_ variables show, with secrets masked', async (t) => {
  const { request } = await serve(t, { ENV_COLOUR: 'blue', ENV_PASSWORD: 'hunter2', OTHER: 'x' })
  t.strictSame((await request('/echo')).json.env, { ENV_COLOUR: 'blue', ENV_PASSWORD: '********' })
})

t.test('size limits name their variable, and count what a body unpacks to', async (t) => {
  const { request, port, app } = await serve(t, {
    MAX_BODY_SIZE: '4KiB',
    MAX_BUFFERED_SIZE: '4KiB',
    BUFFER_TIMEOUT: '50ms',
  })
  t.match(await request('/echo', { body: 'x'.repeat(4097) }), { status: 413, text: /MAX_BODY_SIZE/ })
  const packed = { body: gzipSync('x'.repeat(4000)), headers: { 'content-encoding': 'gzip' } }
  t.equal((await request('/echo', packed)).json.body_size, 4000)

  await until(() => app.buffered.bytes === 0)
  const slow = [await rawSocket(port), await rawSocket(port)]
  for (const socket of slow)
    socket.write(`POST /echo HTTP/1.1\r\nContent-Length: 4000\r\n\r\n${'x'.repeat(3000)}`)
  await until(() => app.buffered.bytes === 6000)
  t.match(await request('/echo', packed), { status: 503, text: /MAX_BUFFERED_SIZE/ })
  for (const socket of slow) socket.destroy()
  await until(() => app.buffered.bytes === 0)
})

t.test('ECHO_UNKNOWN_PATHS', async (t) => {
  const { request, post } = await serve(t, { ECHO_UNKNOWN_PATHS: 'true', DISABLED_ROUTES: '/env' })
  t.match(await post('/no/%ff', [1]), {
    status: 200,
    headers: { 'content-security-policy': 'sandbox' },
    json: { path: '/no/%ff', body: '[1]' },
  })
  t.equal((await post('/', {})).json.method, 'POST')
  t.equal((await request('/healthcheck/liveness/fail')).status, 405)
  t.equal((await request('/env')).status, 404, 'a disabled route stays away')
  await t.rejects(serve(t, { ECHO_UNKNOWN_PATHS: 'true', DISABLED_ROUTES: '/echo' }), /needs \/echo/)
})

t.test('any target, headers and bytes come back the same', async (t) => {
  const { port } = await serve(t)
  const name = fc.oneof(
    fc.stringMatching(/^[\w!#$%&'*+.^`|~]{1,8}$/).map((text) => `Z${text}`),
    fc.constantFrom(
      'Content-Type',
      'Authorization',
      'Cookie',
      'Host',
      'Forwarded',
      'traceparent',
      'constructor',
      'X-Set-A',
    ),
  )
  const value = fc.stringMatching(/^(?:[!-~\x80-\xff](?:[ -~\x80-\xff]{0,20}[!-~\x80-\xff])?)?$/)
  const target = fc.stringMatching(/^[!-~]{0,20}$/).map((rest) => `/echo/${rest}`)
  const property = fc.asyncProperty(
    target,
    fc.array(fc.tuple(name, value)),
    fc.uint8Array(),
    async (url, given, bytes) => {
      const body = Buffer.from(bytes).toString('latin1')
      const headers = [...given, ['Connection', 'close'], ['Content-Length', String(body.length)]]
      const head = headers.map((pair) => `${pair.join(': ')}\r\n`).join('')
      const echo = await echoOf(port, `POST ${url} HTTP/1.1\r\n${head}\r\n${body}`)
      const got = [echo.url, echo.raw_headers, Buffer.from(echo.body, echo.body_encoding).toString('latin1')]
      return JSON.stringify(got) === JSON.stringify([url, headers, body])
    },
  )
  await t.resolves(fc.assert(property, { ...SEEDED, numRuns: 400 }))
})
