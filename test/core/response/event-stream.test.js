import { connect } from 'node:net'
import t from 'tap'
import { EventStream } from '../../../dist/core/response/event-stream.js'
import { call, rawSocket } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serveRoutes } from '../../support/service.js'
import { until } from '../../support/until.js'

function streaming(t, produce, heartbeatMs) {
  const handler = async (_request, reply) => void (await produce(new EventStream(reply, heartbeatMs)))
  return serveRoutes(t, (app) => app.get('/', { config: { access: 'open' } }, handler), { H2C_PORT: '0' })
}

t.test('text cannot break out of its field', async (t) => {
  const { url } = await streaming(t, (stream) => {
    stream.send({ event: 'a\nid: 9', id: '1\r\n', data: 'x\n\ny' })
    stream.end()
    stream.send({ data: 'too late' })
  })
  t.equal((await call(url)).text, ': open\n\nid: 1  \nevent: a id: 9\ndata: "x\\n\\ny"\n\n')
})

t.test('a quiet stream has heartbeats', async (t) => {
  const socket = await rawSocket((await streaming(t, () => {}, 10)).ports.http)
  socket.write('GET / HTTP/1.1\r\n\r\n')
  t.ok(await until(() => socket.received().includes(': heartbeat\n\n')))
})

t.test('a producer that waits loses nothing, over either HTTP', async (t) => {
  const { url, ports } = await streaming(t, async (stream) => {
    for (let id = 1; id <= 1000; id++) {
      stream.send({ id, data: 'x'.repeat(10_000) })
      await stream.ready()
    }
    stream.end()
  })
  for (const { text } of [await call(url), await http2Client(t, `http://127.0.0.1:${ports.h2c}`).call('/')]) {
    t.equal(text.match(/^id: /gm).length, 1000)
  }
})

t.test('a client that falls behind one that does not wait is cut off', async (t) => {
  let sent = 0
  const { ports } = await streaming(t, (stream) => {
    for (; sent < 1000 && !stream.signal.aborted; sent++) stream.send({ data: 'x'.repeat(100_000) })
  })
  const socket = connect(ports.http, '127.0.0.1').on('error', () => {})
  socket.write('GET / HTTP/1.1\r\n\r\n')
  await until(() => sent > 0)
  t.ok(sent < 1000)
  await until(() => socket.resume().destroyed)
})
