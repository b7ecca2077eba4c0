import t from 'tap'
import { rawSocket } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.test('all the bytes, over no less than the duration, unbuffered', async (t) => {
  const { request, ports, logged, logs } = await serve(t, { H2C_PORT: '0' })
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  for (const send of [request, call]) {
    for (const size of [0, 1, 5, 300_000]) {
      const started = performance.now()
      const { body, headers } = await send(`/drip?bytes=${size}&duration=60ms&delay=20ms`, {
        headers: { 'accept-encoding': 'gzip' },
      })
      t.ok(performance.now() - started >= 80, `${size} bytes take their time`)
      t.strictSame(
        [body.length, headers['content-length'], headers['x-accel-buffering']],
        [size, String(size), 'no'],
      )
    }
  }
  t.hasStrict(await request('/drip?numbytes=3&duration=0&code=503'), { status: 503, text: '***' })
  await logged({ status: 503 })
  t.equal(logs.filter(({ status }) => status === 200).length, 8)
})

t.test('the first byte comes at once, and a client that leaves ends the drip', async (t) => {
  const { port, logged } = await serve(t, { MAX_DELAY: '1h' })
  for (const [size, pattern] of [
    [2, /\r\n\r\n\*$/],
    [1, /\r\n\r\n$/],
  ]) {
    const socket = await rawSocket(port)
    socket.write(`GET /drip?bytes=${size}&duration=1h HTTP/1.1\r\nX-Request-Id: ${size}\r\n\r\n`)
    t.match(await until(socket.received), pattern)
    socket.destroy()
    await logged({ request_id: String(size), status: 499 })
  }
})

t.test('limits and bad input', async (t) => {
  const { request } = await serve(t, { MAX_DELAY: '10ms', MAX_SIZE: '4' })
  t.hasStrict(await request('/drip?bytes=1MiB&duration=0'), {
    text: '****',
    headers: { 'x-infrabin-clamped': 'MAX_SIZE=4' },
  })
  t.hasStrict((await request('/drip?bytes=2&duration=1h')).headers, {
    'x-infrabin-clamped': 'MAX_DELAY=10ms',
  })
  for (const query of ['bytes=x', 'duration=-1', 'delay=x', 'status=100', 'status=204'])
    t.match(
      await request(`/drip?${query}`),
      { status: 400, json: { message: `${query.split('=')[0]}: ` } },
      query,
    )
})

t.test('in a drain, a short drip runs its course and a long one is finished early', async (t) => {
  const { request, app, service, logs } = await serve(t, { MAX_DELAY: '1h', SHUTDOWN_TIMEOUT: '1m' })
  const drips = ['1s', '1h'].map((id) => request(`/drip?duration=${id}`, { headers: { 'x-request-id': id } }))
  await until(() => app.metrics.inFlight + logs.filter(({ status }) => status).length === 2)
  await service.stop()
  for (const { text } of await Promise.all(drips)) t.equal(text, '**********')
  const line = (id) => logs.find(({ request_id }) => request_id === id)
  t.strictSame(
    [line('1s').hurried, line('1s').duration_ms >= 1000, line('1h').hurried],
    [undefined, true, true],
  )
})
