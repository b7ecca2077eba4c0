import t from 'tap'
import { http2Client } from '../../support/http2-client.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'

t.test('answers, logs and exits with 137', async (t) => {
  const { request, exited, logs } = await serveProcess(t)
  t.match(await request('/crash'), { status: 200, json: { code: 137 } })
  t.equal((await exited).code, 137)
  t.match(logs.slice(-2), [{ path: '/crash', status: 200 }, { exit_code: 137 }])
})

t.test('the answer also gets out over HTTP/2', async (t) => {
  const { ports, exited } = await serveProcess(t, { H2C_PORT: '0' })
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  t.match(await call('/crash?code=0', { method: 'POST' }), { status: 200, text: /"code":0/ })
  t.equal((await exited).code, 0)
})

t.test('it serves on until `after`, and a later call replaces the plan', async (t) => {
  const { request, post, exited } = await serveProcess(t)
  await post('/crash?code=1&after=1h')
  t.equal((await request('/status/200')).status, 200)
  const started = performance.now()
  await post('/crash?code=3&after=200ms')
  t.equal((await exited).code, 3)
  t.ok(performance.now() - started >= 199)
})

t.test('a mistake ends nothing', async (t) => {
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
