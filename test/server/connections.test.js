import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect as connectTls } from 'node:tls'
import t from 'tap'
import { call, rawSocket } from '../support/client.js'
import { http2Client } from '../support/http2-client.js'
import { serve } from '../support/service.js'
import { until } from '../support/until.js'

const ANY = { rejectUnauthorized: false }
const LARGE = 24 * 2 ** 20
const ROOMY = { HTTPS_PORT: '0', H2C_PORT: '0', MAX_BODY_SIZE: String(LARGE), MAX_SIZE: '1GiB' }

t.test('WRITE_TIMEOUT cuts an HTTP/1.1 client that never reads, and frees its memory', async (t) => {
  const { ports, logs, app, metric } = await serve(t, { ...ROOMY, WRITE_TIMEOUT: '300ms' })
  const sockets = [connect(ports.http, '127.0.0.1'), connectTls(ports.https, '127.0.0.1', ANY)]
  for (const socket of sockets) {
    t.teardown(() => socket.destroy())
    socket.on('error', () => {}).write(`POST /mirror HTTP/1.1\r\nContent-Length: ${LARGE}\r\n\r\n`)
    socket.write(Buffer.alloc(LARGE))
  }
  const lines = () => logs.filter(({ path }) => path === '/mirror')
  await until(() => lines().length === 2)
  t.match(lines(), [{ status: 499 }, { status: 499 }])
  t.equal(app.buffered.bytes, 0)
  t.equal(await metric('infrabin_connections_dropped_total{listener="https",reason="stalled"}'), 1)
})

t.test('a client that leaves during one large write is a 499', async (t) => {
  const { port, logged } = await serve(t, ROOMY)
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  socket.write(`POST /mirror HTTP/1.1\r\nContent-Length: ${LARGE}\r\n\r\n`)
  socket.write(Buffer.alloc(LARGE))
  await once(socket, 'readable')
  socket.destroy()
  t.match(await logged({ path: '/mirror' }), { status: 499 })
})

t.test('over HTTP/2 it cuts only the stream, and not one that is slow or waiting', async (t) => {
  const { ports, logged } = await serve(t, { ...ROOMY, WRITE_TIMEOUT: '2s' })
  const h2 = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  const waiting = h2.call('/delay/3')
  h2.open('/bytes/10MiB')
  const body = Buffer.alloc(2 ** 21)
  const slow = http2Client(t, `http://127.0.0.1:${ports.h2c}`).open('/mirror', { ':method': 'POST' }, false)
  let read = 0
  for await (const chunk of slow.end(body)) {
    read += chunk.length
    await sleep(chunk.length / 700)
  }
  t.equal(read, body.length)
  t.match(await logged({ path: '/bytes/10MiB' }), { status: 499, cut: /WRITE_TIMEOUT/ })
  t.equal((await waiting).status, 200)
})

t.test('at MAX_CONNECTIONS probes are answered, and the rest is told why not', async (t) => {
  const { ports, app, logged } = await serve(t, { ...ROOMY, MAX_CONNECTIONS: '1' })
  const urls = Object.entries(ports).map(
    ([name, port]) => `${name === 'https' ? name : 'http'}://127.0.0.1:${port}`,
  )
  for (const url of urls) call(`${url}/delay/100`, ANY).catch(() => {})
  await until(() => app.metrics.inFlight === 3)
  const flood = []
  for (let i = 0; i < 200; i++) flood.push(await rawSocket(ports.http))
  await until(() => flood.filter(({ destroyed }) => destroyed).length >= 200 - 128)

  for (const url of urls) {
    t.equal((await call(`${url}/healthcheck/liveness`, ANY)).status, 200)
    t.equal((await call(`${url}/faults`, ANY)).status, 200)
    t.match(await call(url, ANY), { status: 503, text: /MAX_CONNECTIONS/ })
  }
  const h2 = http2Client(t, `https://127.0.0.1:${ports.https}`, ANY)
  const [answer] = await Promise.all([h2.call('/'), once(h2.session, 'close')])
  t.equal(answer.status, 503)
  t.equal(app.metrics.inFlight >= 3, true, 'busy connections stay')
  t.match(await logged(/MAX_CONNECTIONS/), { level: 'warn' })
})

t.test('an idle connection makes room', async (t) => {
  const { port, request } = await serve(t, { MAX_CONNECTIONS: '1' })
  const idle = await rawSocket(port)
  idle.write('GET /status/201 HTTP/1.1\r\n\r\n')
  await until(async () => (await request('/')).status === 200)
  t.match(await idle.ended, /^HTTP\/1.1 201/)
})

t.test('silent and half-open connections do not hold up a drain', async (t) => {
  const { ports, service, metric } = await serve(t, { ...ROOMY, GRPC_PORT: '0', SHUTDOWN_TIMEOUT: '1h' })
  const preface = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0'
  const openings = [
    [ports.h2c, ''],
    [ports.h2c, preface],
    [ports.grpc, preface],
    [ports.https, '\x16\x03'],
  ]
  for (const [port, bytes] of openings) {
    const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {})
    socket.write(bytes, 'latin1')
    t.teardown(() => socket.destroy())
  }
  await until(() => metric('infrabin_connections_open{listener="https"}'))
  await t.resolves(service.stop())
})
