import t from 'tap'
import { http2Client } from '../../../support/http2-client.js'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

const DELETE = { method: 'DELETE' }
const sick = (t, rules, env) => serve(t, { FAULTS: JSON.stringify(rules), ...env })

t.test('faults hit open routes and unknown paths, and spare the rest', async (t) => {
  const { request, app } = await sick(t, [{ status: 503 }])
  for (const path of ['/', '/status/200', '/delay/0', '/nowhere', '/delay/0/headers'])
    t.equal((await request(path)).status, 503, path)
  const spared = [
    '/healthcheck/liveness',
    '/healthcheck/readiness',
    '/metrics',
    '/openapi.json',
    '/faults',
    '/env',
  ]
  for (const path of [...spared, '/delay/0/faults', '/delay/0/healthcheck/liveness'])
    t.equal((await request(path)).status, 200, path)
  t.equal(app.faults.list()[0].hits, 5)
})

t.test('a request behind prefixes is faulted once, and a rule may name either path', async (t) => {
  const rules = ['/delay/*', '/status/418'].map((path) => ({ match: { path }, delay: '1ms' }))
  const { request, app } = await sick(t, rules)
  t.equal((await request('/delay/0/delay/0/status/418')).status, 418)
  t.match(app.faults.list(), [{ hits: 1 }, { hits: 1 }])
})

t.test('a rule matches on path, method and headers together', async (t) => {
  const match = { path: '/status/2*', method: ['get', 'PUT'], headers: { 'X-User': 'test-*', host: 'shop*' } }
  const { request, ports } = await sick(t, [{ match, status: 500 }], { BASE_PATH: '/base', H2C_PORT: '0' })
  const headers = { 'x-user': 'test-1', host: 'shop.test' }
  const status = async (path, options) => (await request(path, { headers, ...options })).status
  for (const path of ['/status/200', '/base/status/200?a=b', '/%73tatus/200'])
    t.equal(await status(path), 500, path)
  t.equal(await status('/status/200', { method: 'PUT' }), 500)
  t.equal(await status('/status/404'), 404)
  t.equal(await status('/status/200', { method: 'POST' }), 200)
  t.equal(await status('/status/200', { headers: { ...headers, 'x-user': 'real' } }), 200)
  t.equal(await status('/status/200', { headers: { host: 'shop.test' } }), 200)
  t.equal(await status('/nowhere/%ff'), 404)
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  t.equal(
    (await call('/status/200', { headers: { 'x-user': 'test-1', ':authority': 'shop.test' } })).status,
    500,
  )
})

t.test('a delay leaves the route its body, and is marked', async (t) => {
  const { request, logged, metric } = await sick(t, [{ delay: '1h' }], { MAX_DELAY: '50ms' })
  const started = performance.now()
  t.match(await request('/mirror', { body: 'hello' }), {
    status: 200,
    text: 'hello',
    headers: { 'x-infrabin-fault': /^\w+$/, 'x-infrabin-clamped': 'MAX_DELAY=50ms' },
  })
  t.ok(performance.now() - started >= 50)
  await logged({ path: '/mirror', fault_delay_ms: 50 })
  t.equal(await metric('infrabin_faults_injected_total{kind="delay"}'), 1)
})

t.test('a client that leaves during the delay is a 499, and the route never runs', async (t) => {
  const { request, app, logged } = await sick(t, [{ delay: '100s' }])
  const client = new AbortController()
  request('/retry', { signal: client.signal }).catch(() => {})
  await until(() => app.metrics.inFlight === 1)
  client.abort()
  await logged({ path: '/retry', status: 499 })
  await request('/faults', { method: 'DELETE' })
  t.equal((await request('/retry')).headers['x-infrabin-attempt'], '1')
})

t.test('an abort reaches the wire, the log and the metrics', async (t) => {
  const { request, logged, metric, app } = await sick(t, [{ delay: '5ms', abort: 'reset' }])
  await t.rejects(request('/headers'), { code: 'ECONNRESET', syscall: 'read' })
  await logged({ path: '/headers', status: 444, abort: 'reset', fault: app.faults.list()[0].id })
  t.equal(await metric('infrabin_faults_injected_total{kind="abort"}'), 1)
})

t.test('an injected status has the header that belongs to it', async (t) => {
  const { request } = await sick(
    t,
    [401, 302, 204].map((status) => ({ match: { path: `/${status}` }, status })),
  )
  t.match(await request('/401'), { status: 401, headers: { 'www-authenticate': /^Basic/ } })
  t.match(await request('/302'), { status: 302, headers: { location: '/status/200' } })
  t.match(await request('/204'), { status: 204, text: /^$/ })
})

t.test('max_rps answers 429 beyond the cap, and counts only those', async (t) => {
  const { request, app, metric } = await sick(t, [{ max_rps: 0.001 }])
  t.equal((await request('/')).status, 200)
  t.match(await request('/'), { status: 429, headers: { 'retry-after': /^\d{3,4}$/ }, text: /max_rps/ })
  t.equal(app.faults.list()[0].hits, 1)
  t.equal(await metric('infrabin_faults_injected_total{kind="rate_limit"}'), 1)
})

t.test('a rule is added, counted, marked and removed', async (t) => {
  const { request, post, logged, metric } = await serve(t, { POD_NAME: 'sick' })
  const added = await post('/faults', { status: 503 })
  const { id } = added.json
  t.match(added, { status: 201, json: { id: /^\w+$/, source: 'api', rate: 1, hits: 0, expires_at: null } })

  t.match(await request('/headers'), {
    status: 503,
    headers: { 'x-infrabin-fault': id, 'x-infrabin-pod': 'sick' },
    json: { fault: id, message: /on pod sick.*DELETE \/faults/ },
  })
  t.match(await logged({ msg: 'request', fault: id }), { status: 503, path: '/headers' })
  t.equal(await metric('infrabin_faults_injected_total{kind="status"}'), 1)
  t.equal(await metric('infrabin_faults_injected_total{kind="abort"}'), 0)
  t.match((await request('/faults')).json, { faults: [{ id, status: 503, hits: 1 }] })

  t.equal((await request(`/faults/${id}`, DELETE)).status, 204)
  t.match(await request(`/faults/${id}`, DELETE), { status: 404, text: /pod sick .* another replica/ })
  const healthy = await request('/headers')
  t.strictSame([healthy.status, healthy.headers['x-infrabin-fault']], [200, undefined])
})

t.test('numbers may come as text, which is how `helm --set` writes fractions', async (t) => {
  const { post } = await serve(t)
  t.equal((await post('/faults', { status: 503, rate: '0.5' })).json.rate, 0.5)
  t.equal((await post('/faults', { max_rps: '2.5' })).json.max_rps, 2.5)
})

t.test('DELETE /faults removes them all', async (t) => {
  const { request, post } = await serve(t)
  await post('/faults', { abort: 'reset' })
  await post('/faults', { delay: '1h' })
  t.equal((await request('/faults', DELETE)).status, 204)
  t.strictSame((await request('/faults')).json, { faults: [] })
})

t.test('other listeners draw from the same rules, unless the group is off', async (t) => {
  const { app, post } = await serve(t)
  const { id } = (await post('/faults', { match: { path: '/pkg.Echo/*' }, delay: '5ms', abort: 'close' }))
    .json
  t.equal(app.faults.draw({ method: 'POST', path: '/other', headers: {} }), undefined)
  t.hasStrict(app.faults.draw({ method: 'POST', path: '/pkg.Echo/Say', headers: {} }), {
    id,
    delay: 5,
    abort: 'close',
  })
  t.match(app.faults.list(), [{ id, hits: 1 }])
  t.equal((await serve(t, { DISABLED_GROUPS: 'chaos' })).app.faults, undefined)
})
