import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { serveProcess, start } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.test('random bytes with their length, up to MAX_SIZE', async (t) => {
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

t.test('a seed gives the same bytes in every release', async (t) => {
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

t.test('a terabyte is made only as it is read, and HEAD makes none', async (t) => {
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

t.test('probes answer beside a reader that never waits', async (t) => {
  const { request, url } = await serveProcess(t, { MAX_SIZE: '1TiB' })
  const script = `require('http').get('${url}/bytes/1TiB', (response) => { console.log('reading'); response.resume() })`
  const reader = start(t, process.execPath, ['-e', script])
  await until(() => reader.output.stdout)
  for (let i = 0; i < 5; i++) t.equal((await request('/healthcheck/readiness')).status, 200)
  t.equal(reader.child.exitCode, null)
})
