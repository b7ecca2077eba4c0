import { once } from 'node:events'
import { constants } from 'node:http2'
import t from 'tap'
import { http2Client } from '../../support/http2-client.js'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { makeBin } from './suite/client.js'

async function overHttp2(t) {
  const service = await serve(t, { H2C_PORT: '0' })
  const connect = () => http2Client(t, `http://127.0.0.1:${service.ports.h2c}`)
  return { service, connect, bin: await makeBin(service) }
}

t.test('a request captured over HTTP/2 replays as HTTP/1.1', async (t) => {
  const { service, connect, bin } = await overHttp2(t)
  const target = await httpServer(t)
  const sent = await connect().call(`/b/${bin.id}`, { body: 'x', headers: { cookie: ['a=1', 'b=2'] } })
  await service.post(`${bin.path}/requests/${JSON.parse(sent.text).id}/replay`, { url: target.url })
  const [{ headersDistinct, body }] = target.requests
  t.strictSame(
    [headersDistinct.host, headersDistinct.cookie, `${body}`],
    [[target.address], ['a=1; b=2'], 'x'],
  )
})

t.test('a shift over HTTP/2 removes its request only if the whole answer went out', async (t) => {
  const { service, connect, bin } = await overHttp2(t)
  await bin.send('x'.repeat(1_000_000))
  for (const leave of [
    (stream) => stream.close(constants.NGHTTP2_CANCEL),
    (stream) => stream.destroy(),
    (stream) => stream.session.destroy(),
  ]) {
    const stream = connect().open(`${bin.path}/shift`, { ':method': 'POST' })
    await once(stream, 'response')
    leave(stream)
    await until(() => service.app.buffered.bytes === 0)
    t.equal((await bin.info()).count, 1, `${leave}`)
  }
  await bin.send('small')
  for (const size of [1_000_000, 5]) {
    const { text } = await connect().call(`${bin.path}/shift`, { method: 'POST' })
    t.equal(JSON.parse(text).body_size, size)
  }
  await until(() => service.app.buffered.bytes === 0)
  t.hasStrict(await bin.info(), { count: 0, bytes: 0 })
})
