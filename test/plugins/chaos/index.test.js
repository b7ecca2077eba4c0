import { createHash, randomBytes } from 'node:crypto'
import t from 'tap'
import { AttemptCounter, KEY_LIFETIME_MS, MAX_KEYS } from '../../../dist/plugins/chaos/retry.js'
import { rawCall, rawSocket } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.test('/delay: answers no sooner than asked, for any method', async (t) => {
  const { request } = await serve(t)
  const started = performance.now()
  const { status, headers } = await request('/delay/0.2', { body: 'x' })
  t.ok(performance.now() - started >= 200)
  t.strictSame([status, headers['x-infrabin-clamped']], [200, undefined])
})

t.test('/delay: MAX_DELAY clamps, and says so', async (t) => {
  const { request } = await serve(t, { MAX_DELAY: '10ms' })
  t.hasStrict(await request('/delay/99999999999'), {
    status: 200,
    headers: { 'x-infrabin-clamped': 'MAX_DELAY=10ms' },
  })
  for (const text of ['-1', 'soon']) t.equal((await request(`/delay/${text}`)).status, 400, text)
})

t.test('/delay: a range gives delays across it, and the response says which', async (t) => {
  const { request } = await serve(t, { CHAOS_SEED: '1' })
  const answers = await Promise.all(Array.from({ length: 40 }, () => request('/delay/10-30ms')))
  const delays = answers.map(({ headers }) => Number.parseFloat(headers['x-infrabin-delay']))
  t.ok(delays.every((ms) => ms >= 10 && ms <= 30))
  t.ok(Math.min(...delays) < 15 && Math.max(...delays) > 25)
})

t.test('/delay: it prefixes any route, which gets its method, query and body', async (t) => {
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

t.test('/delay: a prefix gets round no check', async (t) => {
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

t.test(
  '/delay: a client that leaves is counted as 499, and the route behind the prefix never runs',
  async (t) => {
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
  },
)

t.test('/redirect: n redirects under BASE_PATH, then 200', async (t) => {
  const { request } = await serve(t, { BASE_PATH: '/base' })
  t.hasStrict(await request('/redirect/2'), { status: 302, headers: { location: '/base/redirect/1' } })
  t.hasStrict(await request('/base/redirect/1'), { status: 302, headers: { location: '/base/redirect/0' } })
  t.equal((await request('/base/redirect/0')).status, 200)
  for (const path of ['-1', '1.5', '1001', '1?status=200'])
    t.equal((await request(`/redirect/${path}`)).status, 400, path)
})

t.test('/redirect: a real client keeps its method through 307s, and not through 302s', async (t) => {
  const { url } = await serve(t)
  const method = async (query) =>
    (await (await fetch(`${url}/redirect/3${query}`, { method: 'POST' })).json()).method
  t.strictSame([await method('?status=307'), await method('')], ['POST', 'GET'])
})

async function statuses({ request }, count, path = '/retry') {
  const seen = []
  while (seen.length < count) seen.push((await request(path)).status)
  return seen
}

t.test('/retry: fails MAX_RETRIES times, succeeds once, and starts again', async (t) => {
  const pod = await serve(t, { MAX_RETRIES: '2' })
  t.strictSame(await statuses(pod, 6), [503, 503, 200, 503, 503, 200])
  t.strictSame((await pod.request('/retry/max_retries')).json, { max_retries: 2 })
  t.strictSame(await statuses(await serve(t, { MAX_RETRIES: '0' }), 2), [200, 200])
})

t.test('/retry: each key has its own count, failures and status', async (t) => {
  const { request } = await serve(t)
  const attempts = async (key) => {
    const seen = []
    while (seen.length < 4) {
      const { status, headers } = await request(`/retry?key=${key}&failures=2&status=500`, { body: 'x' })
      seen.push(`${headers['x-infrabin-attempt']}:${status}`)
    }
    return seen
  }
  for (const seen of await Promise.all(['a', 'b', '__proto__'].map(attempts)))
    t.strictSame(seen, ['1:500', '2:500', '3:200', '1:500'])
  t.hasStrict(await request('/retry?status=429&retry_after=2'), {
    status: 429,
    headers: { 'x-infrabin-attempt': '1', 'retry-after': '2' },
  })
})

t.test('/retry: a bad parameter is named, and is not counted as a try', async (t) => {
  const { request } = await serve(t)
  for (const query of ['failures=-1', 'failures=x', 'status=100', 'retry_after=x'])
    t.match(await request(`/retry?key=k&${query}`), {
      status: 400,
      json: { message: `${query.split('=')[0]}: ` },
    })
  t.equal((await request('/retry?key=k')).headers['x-infrabin-attempt'], '1')
})

t.test('/retry: counts expire, and the least recently used gives way', async (t) => {
  const counter = new AttemptCounter()
  const times = [0, KEY_LIFETIME_MS - 1, 2 * KEY_LIFETIME_MS]
  t.strictSame(
    times.map((now) => counter.next('k', 9, now)),
    [1, 2, 1],
  )

  const full = new AttemptCounter()
  for (const key of [undefined, 'kept', 'old', 'kept']) full.next(key, 9, 0)
  for (let i = 1; i < MAX_KEYS; i++) full.next(String(i), 9, 0)
  t.strictSame(
    ['kept', 'old', undefined].map((key) => full.next(key, 9, 0)),
    [3, 1, 2],
  )
})

const digest = (body) => ({ bytes: body.length, sha256: createHash('sha256').update(body).digest('hex') })

t.test('/upload: counts and hashes a body beyond MAX_BODY_SIZE, however it is framed', async (t) => {
  const { request, ports } = await serve(t, { MAX_BODY_SIZE: '1KiB', H2C_PORT: '0' })
  const body = randomBytes(3_000_000)
  t.hasStrict((await request('/upload', { method: 'PUT', body })).json, digest(body))
  t.hasStrict(
    (await request('/upload', { body, headers: { 'transfer-encoding': 'chunked' } })).json,
    digest(body),
  )
  t.hasStrict((await request('/upload')).json, digest(''))
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  t.hasStrict(JSON.parse((await call('/upload', { body })).text), digest(body))
  t.hasStrict(JSON.parse((await call('/delay/10ms/upload')).text), digest(''))
})

t.test('/upload: a body that stalls gets a 408 that says how far it came', async (t) => {
  const { port } = await serve(t, { BODY_TIMEOUT: '100ms' })
  t.match(await rawCall(port, 'PUT /upload HTTP/1.1\r\nContent-Length: 10\r\n\r\nabc'), {
    status: 408,
    body: /BODY_TIMEOUT\); 3 bytes came/,
  })
})

t.test('/upload: a client that leaves midway is counted as 499', async (t) => {
  const { port, app, logged } = await serve(t)
  const socket = await rawSocket(port)
  socket.write('PUT /upload HTTP/1.1\r\nContent-Length: 10\r\n\r\nabc')
  await until(() => app.metrics.inFlight === 1)
  socket.resetAndDestroy()
  t.ok(await logged({ path: '/upload', status: 499 }))
})
