import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { rawSocket } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serveProcess, start } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.jobs = 4

t.test('/bytes: random bytes with their length, up to MAX_SIZE', async (t) => {
  const { request } = await serve(t, { MAX_SIZE: '100000' })
  const [first, second] = [await request('/bytes/70000'), await request('/bytes/70000', { method: 'POST' })]
  t.hasStrict(first.headers, { 'content-type': 'application/octet-stream', 'content-length': '70000' })
  t.strictSame([first.body.length, second.body.length, first.body.equals(second.body)], [70000, 70000, false])
  t.equal((await request('/bytes/0')).body.length, 0)
  t.hasStrict((await request('/bytes/1GiB')).headers, {
    'content-length': '100000',
    'x-infrabin-clamped': 'MAX_SIZE=100000',
  })
  t.equal((await request('/bytes/-1')).status, 400)
})

t.test('/bytes: a seed gives the same bytes in every release', async (t) => {
  const { request } = await serve(t)
  const { body } = await request('/bytes/200000?seed=42')
  // From `openssl enc -aes-128-ctr`, as docs/chaos.md shows.
  t.equal(
    createHash('sha256').update(body).digest('hex'),
    'b359ce1186aea083264a39cd20a86f876c61d0b58e452b4b4cd7e97591c9dcce',
  )
  t.strictSame((await request('/bytes/100?seed=42')).body, body.subarray(0, 100))
  t.strictNotSame((await request('/bytes/100?seed=43')).body, body.subarray(0, 100))
})

t.test('/bytes: a terabyte is made only as it is read, and HEAD makes none', async (t) => {
  const { request, port, app, logged } = await serve(t, { MAX_SIZE: '1TiB' })
  t.equal((await request('/bytes/1TiB', { method: 'HEAD' })).headers['content-length'], String(2 ** 40))
  const socket = connect(port, '127.0.0.1')
  socket.write('GET /bytes/1TiB HTTP/1.1\r\n\r\n')
  await once(socket, 'readable')
  t.equal((await request('/healthcheck/readiness')).status, 200)
  socket.destroy()
  await logged({ method: 'GET', status: 499 })
  t.equal(app.metrics.inFlight, 0)
})

t.test('/bytes: probes answer beside a reader that never waits', async (t) => {
  const { request, url } = await serveProcess(t, { MAX_SIZE: '1TiB' })
  const script = `require('http').get('${url}/bytes/1TiB', (response) => { console.log('reading'); response.resume() })`
  const reader = start(t, process.execPath, ['-e', script])
  await until(() => reader.output.stdout)
  for (let i = 0; i < 5; i++) t.equal((await request('/healthcheck/readiness')).status, 200)
  t.equal(reader.child.exitCode, null)
})

t.test('/drip: all the bytes, over no less than the duration, unbuffered', async (t) => {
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

t.test('/drip: the first byte comes at once, and a client that leaves ends the drip', async (t) => {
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

t.test('/drip: limits and bad input', async (t) => {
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

t.test('/drip: in a drain, a short drip runs its course and a long one is finished early', async (t) => {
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
