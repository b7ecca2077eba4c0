import t from 'tap'
import { http2Client } from '../../support/http2-client.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'

t.jobs = 4

t.test('/crash: answers, logs and exits with 137', async (t) => {
  const { request, exited, logs } = await serveProcess(t)
  t.match(await request('/crash'), { status: 200, json: { code: 137 } })
  t.equal((await exited).code, 137)
  t.match(logs.slice(-2), [{ path: '/crash', status: 200 }, { exit_code: 137 }])
})

t.test('/crash: the answer also gets out over HTTP/2', async (t) => {
  const { ports, exited } = await serveProcess(t, { H2C_PORT: '0' })
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  t.match(await call('/crash?code=0', { method: 'POST' }), { status: 200, text: /"code":0/ })
  t.equal((await exited).code, 0)
})

t.test('/crash: it serves on until `after`, and a later call replaces the plan', async (t) => {
  const { request, post, exited } = await serveProcess(t)
  await post('/crash?code=1&after=1h')
  t.equal((await request('/status/200')).status, 200)
  const started = performance.now()
  await post('/crash?code=3&after=200ms')
  t.equal((await exited).code, 3)
  t.ok(performance.now() - started >= 199)
})

t.test('/crash: the answer says when, and with which code', async (t) => {
  const { post } = await serve(t, { POD_NAME: 'a' })
  const asked = Date.now()
  const { exits_at, ...rest } = (await post('/crash?code=3&after=1h')).json
  t.strictSame(rest, { message: 'pod a exits with code 3 in 3600s', code: 3 })
  t.ok(Date.parse(exits_at) >= asked + 3_600_000)
})

t.test('/crash: a mistake ends nothing', async (t) => {
  const { request, post, app } = await serve(t)
  const exits = []
  app.lifecycle.exit = (code) => exits.push(code)
  for (const query of ['code=256', 'code=x', 'after=soon', 'afterr=1h'])
    t.match(
      await post(`/crash?${query}`),
      { status: 400, json: { message: `${query.split('=')[0]}: ` } },
      query,
    )
  t.match(await post('/crash', { after: '1h' }), { status: 400, text: /in the query/ })
  t.equal((await request('/crash', { method: 'HEAD' })).status, 405)
  await request('/delay/50ms')
  t.strictSame(exits, [])
})

t.test('/freeze: probes wait until it ends', async (t) => {
  const { request, post, logged } = await serveProcess(t)
  const started = performance.now()
  t.equal((await post('/freeze?for=500ms')).status, 200)
  t.equal((await request('/healthcheck/liveness')).status, 200)
  t.ok(performance.now() - started >= 500)
  await logged(/freeze is over/)
})

t.test('/freeze: the answer and the log line come first, over either protocol', async (t) => {
  const env = { H2C_PORT: '0', MAX_DELAY: '1h' }
  const [first, second] = await Promise.all([serveProcess(t, env), serveProcess(t, env)])
  const { call } = http2Client(t, `http://127.0.0.1:${second.ports.h2c}`)
  t.match(await first.post('/freeze?for=1h'), { status: 200, text: /freezes for 3600s/ })
  t.match(await call('/freeze?for=1h', { method: 'POST' }), { status: 200, text: /freezes for 3600s/ })
  for (const { logged } of [first, second]) await logged(/freezes for/)
})

t.test('/freeze: it needs a duration, and MAX_DELAY cuts a long one', async (t) => {
  const { post } = await serve(t, { MAX_DELAY: '10ms' })
  for (const query of ['', '?for=0', '?for=x'])
    t.match(await post(`/freeze${query}`), { status: 400, text: /for: / })
  t.hasStrict((await post('/freeze?for=1h')).headers, { 'x-infrabin-clamped': 'MAX_DELAY=10ms' })
})
