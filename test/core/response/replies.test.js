import t from 'tap'
import { rawCall } from '../../support/client.js'
import { serve } from '../../support/service.js'

const IDENTITY = { POD_NAME: 'pod-a', APP_VERSION: 'v2', ZONE: 'zürich' }

t.test('every kind of error has the one shape, and says who answered', async (t) => {
  const { port } = await serve(t, { ...IDENTITY, MAX_HEADER_SIZE: '1KiB', HEADERS_TIMEOUT: '500ms' })
  const get = (target, headers = '') =>
    `GET ${target} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n${headers}\r\n`
  const cases = [
    [get('/nowhere'), 404, /no route for GET \/nowhere/],
    [get('/log'), 405, /takes POST, not GET/],
    [get('/env/%zz'), 400, /percent-escape/],
    [get('/status/1024'), 400, /200 to 599/],
    [get('/', 'bad header\r\n'), 400, /not valid HTTP/],
    [get('/', `big: ${'x'.repeat(2000)}\r\n`), 431, /1 KiB \(MAX_HEADER_SIZE\)/],
    ['GET / HTTP/1.1\r\nHost:', 408, /500ms \(HEADERS_TIMEOUT\)/],
    ['\x16\x03\x01\x00\x05hello', 400, /TLS handshake/],
    ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 400, /HTTP\/2/],
    ['CONNECT host.test:443 HTTP/1.1\r\n\r\n', 404, /CONNECT host.test:443/],
  ]
  for (const [bytes, status, message] of cases) {
    const answer = await rawCall(port, bytes)
    t.equal(answer.status, status, String(message))
    t.strictSame(Object.keys(JSON.parse(answer.body)), ['message'])
    t.match(JSON.parse(answer.body).message, message)
    for (const line of ['x-infrabin-pod: pod-a', 'x-infrabin-version: v2', 'x-infrabin-zone: z%c3%bcrich'])
      t.match(answer.head, line)
  }
})

t.test('version and zone headers are left out when they are not set', async (t) => {
  const { headers } = await (await serve(t)).request('/')
  t.strictSame(
    Object.keys(headers).filter((name) => name.startsWith('x-infrabin')),
    ['x-infrabin-pod'],
  )
})

t.test('a request that meets two limits names both', async (t) => {
  const { request } = await serve(t, { MAX_DELAY: '1ms', MAX_SIZE: '5' })
  t.equal(
    (await request('/delay/9/delay/9/bytes/9')).headers['x-infrabin-clamped'],
    'MAX_DELAY=1ms, MAX_SIZE=5',
  )
})
