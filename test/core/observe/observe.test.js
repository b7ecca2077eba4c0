import { Writable } from 'node:stream'
import t from 'tap'
import { LogSink } from '../../../dist/core/observe/log.js'
import { rawSocket } from '../../support/client.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const counter = (endpoint, code) =>
  `infrabin_http_requests_total{method="GET",endpoint="${endpoint}",code="${code}"}`

t.test('one log line for a request, with its id and no credentials', async (t) => {
  const { request, logs, logged } = await serve(t, { POD_NAME: 'a' })
  await request('http://user:hunter2@host/status/418?token=hunter2', {
    headers: { 'x-request-id': 'abc', authorization: 'Bearer hunter2', cookie: 'a=hunter2' },
  })
  const line = await logged({ request_id: 'abc' })
  t.match(line, {
    level: 'info',
    time: /^\d{4}-.*Z$/,
    pod: 'a',
    method: 'GET',
    path: /\/status\/418$/,
    status: 418,
    client: '127.0.0.1',
  })
  t.type(line.duration_ms, 'number')
  t.equal(logs.filter(({ msg }) => msg === 'request').length, 1)
  t.notMatch(JSON.stringify(logs), 'hunter2')
})

t.test("a caller's text stays text in the line", async (t) => {
  const { request, logged } = await serve(t, { POD_NAME: 'a"b' })
  const id = '","status":1,"x":"\\\t\xe9'
  await request('/"\\', { headers: { 'x-request-id': id } })
  t.hasStrict(await logged({ request_id: id }), { pod: 'a"b', path: '/"\\', status: 404 })
})

t.test('successful probes and scrapes are logged only on request, failed ones always', async (t) => {
  const paths = async (env) => {
    const { request, logs, app } = await serve(t, { START_UNREADY: 'true', ...env })
    for (const path of ['/healthcheck/liveness', '/metrics', '/healthcheck/readiness', '/'])
      await request(path)
    await until(() => app.metrics.inFlight === 0)
    await app.logSink.flush()
    return logs.filter(({ msg }) => msg === 'request').map(({ path }) => path)
  }
  t.strictSame(await paths({}), ['/healthcheck/readiness', '/'])
  t.strictSame(await paths({ ACCESS_LOG_PROBES: 'on' }), [
    '/healthcheck/liveness',
    '/metrics',
    '/healthcheck/readiness',
    '/',
  ])
  t.strictSame(await paths({ ACCESS_LOG: 'off' }), [])
})

t.test('metrics count by template, with one label for all unknown paths', async (t) => {
  const { request, metric } = await serve(t, { APP_VERSION: 'v2', START_UNREADY: '1' })
  for (const path of ['/status/418', '/status/418?a', '/no/1', '/no/2', '/%zz']) await request(path)
  t.equal(await metric(counter('/status/:code', 418)), 2)
  t.equal(await metric(counter('unmatched', 404)), 3)
  t.equal(
    await metric('infrabin_http_request_duration_seconds_count{method="GET",endpoint="/status/:code"}'),
    2,
  )
  t.equal(
    await metric(
      'infrabin_http_request_duration_seconds_bucket{le="+Inf",method="GET",endpoint="/status/:code"}',
    ),
    2,
  )
  t.equal(await metric('infrabin_probe_passing{probe="readiness"}'), 0)
  t.equal(await metric('infrabin_probe_passing{probe="liveness"}'), 1)
  t.match((await request('/metrics')).text, /infrabin_build_info\{release="[\d.]+",version="v2"/)
  t.ok((await metric('process_resident_memory_bytes')) > 0)
})

t.test('the histogram is cumulative, with each bound included', async (t) => {
  const { app, metric } = await serve(t)
  for (const seconds of [0.001, 0.3, 500]) app.metrics.requests.count('GET', '/x', 200, seconds)
  const series = (suffix, le = '') =>
    metric(
      `infrabin_http_request_duration_seconds_${suffix}{${le && `le="${le}",`}method="GET",endpoint="/x"}`,
    )
  t.strictSame(
    await Promise.all(['0.001', '0.25', '0.5', '120', '+Inf'].map((le) => series('bucket', le))),
    [1, 1, 2, 2, 3],
  )
  t.strictSame([await series('count'), await series('sum')], [3, 500.301])
})

t.test('a client that leaves is counted and logged as 499, pipelined or not', async (t) => {
  const { port, metric, logged } = await serve(t)
  const socket = await rawSocket(port)
  socket.write('GET /delay/100 HTTP/1.1\r\n\r\n'.repeat(3))
  await until(async () => (await metric('infrabin_http_requests_in_flight')) === 4)
  socket.destroy()
  t.match(await logged({ path: '/delay/100' }), { status: 499, client: '127.0.0.1' })
  await until(async () => (await metric(counter('/delay/:duration', 499))) >= 3)
  t.equal(await metric(counter('/delay/:duration', 499)), 3)
  t.equal(await metric('infrabin_http_requests_in_flight'), 1, 'only the scrape itself')
})

t.test('a client that leaves in the middle of a response is a 499 too', async (t) => {
  const { port, logged } = await serve(t, { MAX_SIZE: '10GiB' })
  const socket = await rawSocket(port)
  socket.write('GET /bytes/10GiB HTTP/1.1\r\n\r\n')
  await until(() => socket.received())
  socket.destroy()
  t.match(await logged({ path: '/bytes/10GiB' }), { status: 499 })
})

t.test('a reader that never reads costs lines, not memory', async (t) => {
  const stalled = new Writable({ write() {} })
  const sink = new LogSink(stalled)
  for (let i = 0; i < 10_000; i++) sink.write(`${'x'.repeat(1023)}\n`)
  await sink.flush()
  t.ok(stalled.writableLength < 4.1 * 2 ** 20)
  t.equal(sink.dropped + stalled.writableLength / 1024, 10_000)
})

t.test('a flush, as before /crash or /freeze, also writes the deferred lines', async (t) => {
  const written = []
  const sink = new LogSink({ write: (text) => written.push(text) })
  sink.defer(() => sink.write('line\n'))
  void sink.flush()
  t.strictSame(written, ['line\n'])
})

for (const [state, spoil] of [
  ['blocked', (stdout) => stdout.pause()],
  ['closed', (stdout) => stdout.destroy()],
]) {
  t.test(`with standard output ${state}, the service answers, counts the loss and still stops`, async (t) => {
    const { child, post, request, metric } = await serveProcess(t)
    spoil(child.stdout)
    for (let i = 0; i < 8; i++) t.equal((await post('/log', { message: 'x'.repeat(2 ** 20) })).status, 200)
    t.ok(await until(() => metric('infrabin_log_lines_dropped_total')))
    t.equal((await request('/healthcheck/liveness')).status, 200)
    child.kill('SIGTERM')
    await until(() => child.exitCode !== null)
    t.equal(child.exitCode, 0)
    child.stdout.destroy()
  })
}
