import t from 'tap'
import { rawSocket } from '../../support/client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.test('answers no sooner than asked, for any method', async (t) => {
  const { request } = await serve(t)
  const started = performance.now()
  const { status, headers } = await request('/delay/0.2', { body: 'x' })
  t.ok(performance.now() - started >= 200)
  t.strictSame([status, headers['x-infrabin-clamped']], [200, undefined])
})

t.test('MAX_DELAY clamps, and says so', async (t) => {
  const { request } = await serve(t, { MAX_DELAY: '10ms' })
  t.hasStrict(await request('/delay/99999999999'), {
    status: 200,
    headers: { 'x-infrabin-clamped': 'MAX_DELAY=10ms' },
  })
  for (const text of ['-1', 'soon']) t.equal((await request(`/delay/${text}`)).status, 400, text)
})

t.test('a range gives delays across it, and the response says which', async (t) => {
  const { request } = await serve(t, { CHAOS_SEED: '1' })
  const answers = await Promise.all(Array.from({ length: 40 }, () => request('/delay/10-30ms')))
  const delays = answers.map(({ headers }) => Number.parseFloat(headers['x-infrabin-delay']))
  t.ok(delays.every((ms) => ms >= 10 && ms <= 30))
  t.ok(Math.min(...delays) < 15 && Math.max(...delays) > 25)
})

t.test('it prefixes any route, which gets its method, query and body', async (t) => {
  const { request, metric, logs, logged } = await serve(t, { BASE_PATH: '/base', MAX_BODY_SIZE: '1KiB' })
  const started = performance.now()
  t.hasStrict(await request('/base/delay/50-60ms/status/503?X-A=%2541'), {
    status: 503,
    headers: { 'x-a': '%41' },
  })
  t.ok(performance.now() - started >= 50)
  t.equal(await metric('infrabin_http_requests_total{method="GET",endpoint="/status/:code",code="503"}'), 1)
  await logged({ status: 503, path: '/base/delay/50-60ms/status/503' })
  t.equal(logs.filter(({ status }) => status === 503).length, 1)

  t.equal((await request('/delay/0.01/mirror', { body: 'hello' })).text, 'hello')
  t.equal((await request('/delay/0.01/upload', { body: Buffer.alloc(5000) })).json.bytes, 5000)
  t.equal((await request('/delay/0/mirror', { body: Buffer.alloc(5000) })).status, 413)
  t.equal((await request('/delay/0/status/%ff')).status, 400)
  t.equal((await request('/delay/0/nowhere')).status, 404)
  t.equal((await request('/delay/0/')).status, 200)
})

t.test('a prefix gets round no check', async (t) => {
  const env = { AUTH_TOKEN: 'sesame', DISABLED_ROUTES: '/crash', METRICS_PORT: '0', MAX_DELAY: '30ms' }
  const { request } = await serve(t, env)
  const headers = { authorization: 'Bearer sesame' }
  t.equal((await request('/delay/0/faults')).status, 401)
  t.equal((await request('/delay/0/faults', { headers })).status, 200)
  t.equal(
    (await request('/delay/0/faults', { headers: { ...headers, 'sec-fetch-site': 'cross-site' } })).status,
    403,
  )
  t.match(await request('/delay/0/crash', { headers }), { status: 404, text: /DISABLED_ROUTES/ })
  t.match(await request('/delay/0/metrics'), { status: 404, text: /METRICS_PORT/ })
  t.hasStrict((await request('/delay/20ms/delay/20ms/delay/20ms')).headers, {
    'x-infrabin-delay': '30ms',
    'x-infrabin-clamped': 'MAX_DELAY=30ms',
  })
  t.match(await request(`${'/delay/0'.repeat(9)}/status`), { status: 400, text: /limit of 8/ })
})

t.test('a client that leaves is counted as 499, and the route behind the prefix never runs', async (t) => {
  const { app, port, request, logged } = await serve(t)
  for (const [path, size] of [
    ['/delay/100/healthcheck/readiness/fail', 0],
    ['/delay/100', 1_000_000],
  ]) {
    const socket = await rawSocket(port)
    socket.write(`POST ${path} HTTP/1.1\r\nContent-Length: ${size}\r\n\r\n${'x'.repeat(size)}`)
    await until(() => app.metrics.inFlight === 1)
    socket.end()
    t.ok(await logged({ path, status: 499 }))
  }
  t.equal((await request('/healthcheck/readiness')).status, 200)
})
