import { randomBytes } from 'node:crypto'
import t from 'tap'
import { follow, grpcClients, unary } from '../../support/grpc.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

async function start(t, env) {
  const pod = await serve(t, { GRPC_PORT: '0', POD_NAME: 'a', ...env })
  const { echo } = grpcClients(t, pod.ports.grpc)
  const counted = (method, code) =>
    until(() =>
      pod.metric(`infrabin_grpc_requests_total{method="/infrabin.v1.Echo/${method}",code="${code}"}`),
    )
  const inFlight = (n) => until(async () => (await pod.metric('infrabin_grpc_requests_in_flight')) === n)
  return { ...pod, echo, counted, inFlight, ask: (...args) => unary(echo, 'Unary', ...args) }
}

t.test('Unary returns the message, the metadata and the pod', async (t) => {
  const { ask, counted, ports } = await start(t, { APP_VERSION: 'v2', ZONE: 'z' })
  const payload = randomBytes(5 * 2 ** 20)
  const metadata = { 'x-team': 'blue', 'x-bin': Buffer.from([0, 255]) }
  const { answers, headers } = await ask({ message: 'hé', payload }, metadata, {
    deadline: Date.now() + 600_000,
  })
  const [{ payload: returned, ...answer }] = answers
  t.ok(returned.equals(payload))
  t.match(answer, { message: 'hé', sequence: 1, pod: 'a', version: 'v2', zone: 'z', client: '127.0.0.1' })
  t.match(answer, { authority: String(ports.grpc), timeout: /^\d{3}.*s$/ })
  t.match(Object.fromEntries(answer.metadata.map(({ name, value }) => [name, value])), {
    'x-team': 'blue',
    'x-bin': 'AP8=',
  })
  t.equal(headers['x-infrabin-pod'], 'a')
  t.equal(await counted('Unary', 'OK'), 1)
})

t.test('a chosen status and delay, and bad ones', async (t) => {
  const { ask } = await start(t, { MAX_DELAY: '100ms', MAX_BODY_SIZE: '1KiB' })
  const failed = await ask({ status: 'DATA_LOSS' })
  t.match(failed, { code: 'DATA_LOSS', trailers: { 'x-infrabin-pod': 'a' } })
  t.equal(failed.headers, undefined, 'trailers only, so that it can be retried')
  const started = performance.now()
  t.equal((await ask({ delay: '1h' })).headers['x-infrabin-clamped'], 'MAX_DELAY=100ms')
  t.ok(performance.now() - started >= 99)
  t.match(await ask({ delay: 'soon' }), { code: 'INVALID_ARGUMENT', details: /^delay: "soon"/ })
  t.match(await ask({ status: 99 }), { code: 'INVALID_ARGUMENT', details: /^status: 99/ })
  t.match(await ask({ count: 1e6 }), { code: 'INVALID_ARGUMENT', details: /^count: / })
  t.equal((await ask({ payload: Buffer.alloc(2000) })).code, 'RESOURCE_EXHAUSTED')
})

t.test('the three kinds of stream', async (t) => {
  const { echo, app } = await start(t)
  const pairs = ({ answers }) => answers.map(({ sequence, message }) => `${sequence}${message}`)
  const down = await follow(() => echo.ServerStream({ message: 'x', count: 2, status: 'ABORTED' })).ended
  t.strictSame([pairs(down), down.code], [['1x', '2x'], 'ABORTED'])

  const up = follow((done) => echo.ClientStream(done))
  for (const message of 'abc') up.call.write({ message })
  up.call.end()
  t.strictSame(pairs(await up.ended), ['3c'])

  const both = follow(() => echo.BidiStream())
  both.call.write({ message: 'a' })
  await until(() => both.answers.length === 1)
  both.call.write({ message: 'b' })
  both.call.write({ status: 'INTERNAL' })
  t.strictSame([(await both.ended).code, pairs(both)], ['INTERNAL', ['1a', '2b']])
  t.equal(app.buffered.bytes, 0)
})

t.test('pod faults hit calls', async (t) => {
  const { ask, post } = await start(t, { MAX_DELAY: '50ms' })
  const cases = [
    [
      { status: 503 },
      { code: 'UNAVAILABLE', details: /injected HTTP status 503/, trailers: { 'x-infrabin-fault': /./ } },
    ],
    [{ status: 500 }, { code: 'UNKNOWN' }],
    [{ delay: '10ms' }, { code: 'OK', headers: { 'x-infrabin-fault': /./ } }],
    [{ abort: 'reset' }, { code: 'INTERNAL', details: /RST_STREAM/ }],
    [{ abort: 'hang' }, { code: 'CANCELLED' }],
  ]
  for (const [i, [rule, outcome]] of cases.entries()) {
    const headers = { 'x-case': `case-${i}` }
    await post('/faults', { ...rule, match: { path: '/infrabin.v1.Echo/*', headers } })
    t.match(await ask({}, headers), outcome, JSON.stringify(rule))
  }
  t.equal((await ask({})).code, 'OK')
})

t.test('a client that leaves ends its call', async (t) => {
  const { echo, counted, inFlight, logs } = await start(t)
  const { call } = follow(() => echo.ServerStream({ delay: '100' }))
  await inFlight(1)
  call.cancel()
  t.equal(await counted('ServerStream', 'CANCELLED'), 1)
  await inFlight(0)
  t.notOk(logs.some(({ level }) => level === 'error'))
})

t.test('clients that never read, or never finish a message, are bounded', async (t) => {
  const env = { WRITE_TIMEOUT: '300ms', MAX_BODY_SIZE: '1MiB', MAX_BUFFERED_SIZE: '1MiB' }
  const { ports, logged, app } = await start(t, env)
  const { open } = http2Client(t, `http://127.0.0.1:${ports.grpc}`)
  const begin = (method) =>
    open(`/infrabin.v1.Echo/${method}`, { ':method': 'POST', 'content-type': 'application/grpc' }, false)
  // A frame of four bytes: field 5, `count`, is 100000.
  begin('ServerStream').end(Buffer.from('000000000428a08d06', 'hex'))
  t.match(await logged({ code: 'CANCELLED' }), { cut: /WRITE_TIMEOUT/ })

  const partial = Buffer.concat([Buffer.from('00000f0000', 'hex'), Buffer.alloc(700_000)])
  const streams = [begin('Unary'), begin('Unary')]
  for (const stream of streams) stream.write(partial)
  const refused = await Promise.race(
    streams.map((stream) => new Promise((done) => stream.on('response', done))),
  )
  t.match(refused, { 'grpc-status': '8', 'grpc-message': /MAX_BUFFERED_SIZE/ })
  for (const stream of streams) stream.destroy()
  await until(() => app.buffered.bytes === 0)
})

t.test('a drain finishes calls, and ends those that wait for the client', async (t) => {
  const { echo, ask, service, inFlight } = await start(t, { SHUTDOWN_TIMEOUT: '1h' })
  const [slow, waiting] = [ask({ delay: '1s' }), follow(() => echo.BidiStream())]
  await inFlight(2)
  await service.stop()
  t.equal((await slow).code, 'OK')
  t.match(await waiting.ended, { code: 'UNAVAILABLE', details: /shutting down/ })
})
