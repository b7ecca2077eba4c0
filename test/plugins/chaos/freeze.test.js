import t from 'tap'
import { http2Client } from '../../support/http2-client.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'

t.test('probes wait for the thaw', async (t) => {
  const { request, post, logged } = await serveProcess(t)
  const started = performance.now()
  t.equal((await post('/freeze?for=500ms')).status, 200)
  t.equal((await request('/healthcheck/liveness')).status, 200)
  t.ok(performance.now() - started >= 500)
  await logged(/freeze is over/)
})

t.test('the answer and the log line come first, over either protocol', async (t) => {
  const env = { H2C_PORT: '0', MAX_DELAY: '1h' }
  const [first, second] = await Promise.all([serveProcess(t, env), serveProcess(t, env)])
  const { call } = http2Client(t, `http://127.0.0.1:${second.ports.h2c}`)
  t.match(await first.post('/freeze?for=1h'), { status: 200, text: /freezes for 3600s/ })
  t.match(await call('/freeze?for=1h', { method: 'POST' }), { status: 200, text: /freezes for 3600s/ })
  for (const { logged } of [first, second]) await logged(/freezes for/)
})

t.test('it needs a duration, and MAX_DELAY cuts a long one', async (t) => {
  const { post } = await serve(t, { MAX_DELAY: '10ms' })
  for (const query of ['', '?for=0', '?for=x'])
    t.match(await post(`/freeze${query}`), { status: 400, text: /for: / })
  t.hasStrict((await post('/freeze?for=1h')).headers, { 'x-infrabin-clamped': 'MAX_DELAY=10ms' })
})
