import t from 'tap'
import { rawSocket } from '../../../support/client.js'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

function events(text) {
  return [...text.matchAll(/^id: (\d+)\ndata: (.*)\n\n/gm)].map(([, id, data]) => ({
    id: Number(id),
    ...JSON.parse(data),
  }))
}

t.test('/sse counts, uncompressed and unbuffered', async (t) => {
  const { request } = await serve(t, { POD_NAME: 'a' })
  const { headers, text } = await request('/sse?interval=10ms&count=3', {
    headers: { 'accept-encoding': 'gzip' },
  })
  t.match(headers, {
    'content-type': /^text\/event-stream/,
    'x-accel-buffering': 'no',
    'x-infrabin-pod': 'a',
  })
  t.notOk(headers['content-encoding'])
  t.match(
    events(text),
    [1, 2, 3].map((id) => ({ id, count: id, pod: 'a', time: /^\d{4}-.*Z$/ })),
  )
  t.match(await request('/sse', { method: 'HEAD' }), { status: 200, text: '' })
})

t.test('it resumes from Last-Event-ID, and tells a browser when there is no more', async (t) => {
  const { request } = await serve(t)
  const after = (id) => request('/sse?interval=10ms&count=9', { headers: { 'last-event-id': id } })
  t.strictSame(
    events((await after('7')).text).map(({ id }) => id),
    [8, 9],
  )
  t.equal((await after('9')).status, 204)
  t.match(await after('x'), { status: 400, text: /Last-Event-ID/ })
})

t.test('bad input is named', async (t) => {
  const { request } = await serve(t)
  t.match(await request('/sse?interval=0'), { status: 400, text: /interval: .*the least is 10ms/ })
  t.match(await request('/sse?interval=soon'), { status: 400, text: /interval: / })
  t.match(await request('/sse?count=0'), { status: 400, text: /count/ })
})

t.test('an endless stream ends when its client leaves, and cleanly when the pod drains', async (t) => {
  const { port, logged, service } = await serve(t, { SHUTDOWN_TIMEOUT: '1h' })
  const [leaves, stays] = [await rawSocket(port), await rawSocket(port)]
  for (const socket of [leaves, stays]) {
    socket.write('GET /sse?interval=1h HTTP/1.1\r\n\r\n')
    await until(() => socket.received().includes('id: 1'))
  }
  leaves.destroy()
  t.match(await logged({ path: '/sse' }), { status: 200 })
  await service.stop()
  t.match(await stays.ended, /\r\n0\r\n\r\n$/)
})
