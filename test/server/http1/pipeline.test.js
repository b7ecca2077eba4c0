import t from 'tap'
import { rawSocket } from '../../support/client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const get = (path, headers = '') => `GET ${path} HTTP/1.1\r\n${headers}\r\n`
const statuses = (text) => [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => Number(status))

t.test('beyond MAX_PIPELINED, the answers before the refusal still come', async (t) => {
  const { port } = await serve(t, { MAX_PIPELINED: '3' })
  const socket = await rawSocket(port)
  socket.write(get('/delay/1ms').repeat(50))
  const text = await socket.ended
  t.strictSame(statuses(text), [200, 200, 200, 200, 503])
  t.match(text, /limit of 3 \(MAX_PIPELINED\)/)
})

t.test('the refusal does not wait for a slow answer, and the rest is never started', async (t) => {
  const { port, app, logs } = await serve(t, { MAX_PIPELINED: '3' })
  const socket = await rawSocket(port)
  socket.write(get('/delay/100').repeat(20_000))
  t.match(await socket.ended, /^HTTP\/1.1 503 .*MAX_PIPELINED/s)
  await until(() => app.held.bytes === 0 && logs.some(({ status }) => status === 499))
  await until(() => app.metrics.inFlight === 0)
  await app.logSink.flush()
  t.equal(logs.filter(({ status }) => status === 499).length, 4)
})

t.test('requests that are answered at once do not count', async (t) => {
  const { port } = await serve(t, { MAX_PIPELINED: '3' })
  const socket = await rawSocket(port)
  socket.write(get('/status/201').repeat(200) + get('/status/202', 'Connection: close\r\n'))
  t.strictSame(statuses(await socket.ended), [...Array(200).fill(201), 202])
})

t.test('a pipeline also ends at MAX_HELD_SIZE', async (t) => {
  const { port } = await serve(t, { MAX_HELD_SIZE: '64KiB' })
  const socket = await rawSocket(port)
  socket.write(get('/delay/100').repeat(100))
  t.match(await socket.ended, /^HTTP\/1.1 503 .*MAX_HELD_SIZE/s)
})

t.test('an ignored Upgrade closes the connection if, and only if, a request may be lost', async (t) => {
  const { ports } = await serve(t, { H2C_PORT: '0' })
  const upgrade = 'Connection: Upgrade\r\nUpgrade: h2c\r\n'
  const post = (path, framing) => `POST ${path} HTTP/1.1\r\n${upgrade}${framing}\r\n\r\n`
  const last = get('/status/202', 'Connection: close\r\n')
  for (const port of [ports.http, ports.h2c]) {
    for (const first of [
      get('/headers', upgrade),
      `${post('/mirror', 'Content-Length: 2')}hi`,
      `${post('/mirror', 'Transfer-Encoding: chunked')}2\r\nhi\r\n0\r\n\r\n`,
    ]) {
      const socket = await rawSocket(port)
      socket.write(first + get('/status/201'))
      t.match(await socket.ended, /^HTTP\/1.1 200 .*connection: close/is)
    }

    const late = await rawSocket(port)
    late.write(post('/auth', 'Content-Length: 2'))
    await until(() => late.received())
    late.write(`hi${get('/status/201')}`)
    t.strictSame(statuses(await late.ended), [401], 'the body came after the answer')

    const alone = await rawSocket(port)
    alone.write(get('/status/201', upgrade))
    await until(() => alone.received())
    alone.write(last)
    t.strictSame(statuses(await alone.ended), [201, 202])
  }
})
