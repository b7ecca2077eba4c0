import { once } from 'node:events'
import { constants } from 'node:http2'
import t from 'tap'
import { basic } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { makeBin } from './suite/client.js'
import { captured } from './suite/replay.js'

t.test('everything under /bins is a control route, and /b is open', async (t) => {
  const { app } = await serve(t)
  const routes = app.routeTable.entries.filter(({ group }) => group === 'bins')
  const open = routes.filter(({ access }) => access === 'open').map(({ url }) => url)
  t.strictSame(open, ['/b/:id', '/b/:id/*'])
})

t.test('DISABLED_ROUTES=/b removes both capture routes', async (t) => {
  const { request } = await serve(t, { DISABLED_ROUTES: '/b', BINS_AUTO_CREATE: 'on' })
  for (const path of ['/b/a', '/b/a/more'])
    t.match(await request(path), { status: 404, text: /DISABLED_ROUTES/ })
})

t.test("a bin's url is the one that the caller can reach", async (t) => {
  const { post } = await serve(t, { BASE_PATH: '/tools' })
  const url = async (id, headers) => (await post('/bins', { id }, { headers })).json.url
  t.equal(await url('a', { host: 'infrabin:8080' }), 'http://infrabin:8080/tools/b/a')
  const forwarded = { 'x-forwarded-proto': 'https, http', 'x-forwarded-host': 'edge.test, inner.test' }
  t.equal(await url('b', forwarded), 'https://edge.test/tools/b/b')
  const odd = { host: 'infrabin', 'x-forwarded-proto': 'javascript', 'x-forwarded-host': '<a b>' }
  t.equal(await url('c', odd), 'http://infrabin/tools/b/c')
})

t.test('bad input is a 400 that names it', async (t) => {
  const service = await serve(t)
  for (const [settings, text] of [
    [{ id: '../x' }, /id: .*cannot name a bin/],
    [{ id: 'x'.repeat(65) }, /id: .*up to 64/],
    [{ ttl: 'soon' }, /ttl: .*not a duration/],
    [{ ttl: 0 }, /ttl: .*too short/],
    [{ ttl: '30d' }, /ttl: .*24 days/],
    [{ name: 'x' }, /name: unknown field/],
    [{ response: { status: 101 } }, /response.status: must be 200 or more/],
    [{ response: { headers: { a: 'b\r\nc: d' } } }, /response: .*line break/],
    [{ response: { headers: { a: 'b'.repeat(9000) } } }, /response: .*headers.*8 KiB/],
    [{ response: { body: 'b'.repeat(20_000) } }, /response: .*body.*16 KiB/],
  ])
    t.match(await service.post('/bins', settings), { status: 400, text })
  t.strictSame((await service.request('/bins')).json.bins, [])

  const { bin, replay } = await captured(service)
  for (const [path, text] of [
    ['requests?limit=0', /limit: must be 1 or more/],
    ['requests?before=x', /before: .*not a request's id/],
    ['requests?page=2', /page: unknown field/],
    ['requests/1/body', /not a request's id/],
    ['events?after=x', /after: .*not a request's id/],
  ])
    t.match(await service.request(`${bin.path}/${path}`), { status: 400, text })
  t.match(await bin.shift('-1'), { status: 400, text: /wait: .*not a duration/ })
  t.match(await replay('/hook'), { status: 400, text: /url: .*no scheme.*MissingSchema/ })
  t.equal((await bin.info()).count, 1)
})

t.test('a refused capture is counted, and logged with its reason', async (t) => {
  const service = await serve(t, { BINS_MAX_SIZE: '2KiB' })
  const bin = await makeBin(service, { response: { status: 500 } })
  await bin.send('x')
  await bin.send('x'.repeat(3000))
  t.match(await service.logged({ status: 413 }), { refused: /BINS_MAX_SIZE/ })
  for (const result of ['stored', 'refused'])
    t.equal(await service.metric(`infrabin_bin_captures_total{result="${result}"}`), 1)
})

t.test('a replay passes the egress policy', async (t) => {
  const target = await httpServer(t)
  const { replay } = await captured(await serve(t, { EGRESS_DENY: '127.0.0.0/8' }))
  t.hasStrict((await replay(target.url)).json, { status: 'error', reason: 'EgressDenied' })
  t.strictSame(target.requests, [])
})

t.test('BINS_REPLAY_RATE', async (t) => {
  const target = await httpServer(t)
  const { replay } = await captured(await serve(t, { BINS_REPLAY_RATE: '1' }))
  await replay(target.url)
  t.match(await replay(target.url), {
    status: 429,
    text: /BINS_REPLAY_RATE/,
    headers: { 'retry-after': /^\d+$/ },
  })
  t.equal(target.requests.length, 1)
})

t.test('a silent target is a result, after BINS_REPLAY_TIMEOUT', async (t) => {
  const target = await httpServer(t, () => {})
  const { replay } = await captured(await serve(t, { BINS_REPLAY_TIMEOUT: '200ms' }))
  t.match((await replay(target.url)).json, { status: 'error', reason: /Timeout/, kept: true })
  await until(() => target.sockets.size === 0)
})

t.test("a password in a replay's URL replaces the captured one, and is not kept", async (t) => {
  const target = await httpServer(t)
  const { replay, replays } = await captured(await serve(t), 'x', { headers: basic('old', 'old') })
  await replay(`http://user:hunter2@${target.address}/`)
  t.equal(target.requests[0].headers.authorization, basic('user', 'hunter2').authorization)
  t.equal((await replays())[0].url, `http://user:********@${target.address}/`)
})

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
