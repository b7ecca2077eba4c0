import t from 'tap'
import { bearer, fleetOf } from '../../support/fleet.js'
import { CLOSED_PORT, httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'

/** A peer that names itself as a pod does, and keeps what it is sent. */
const recorder = (t, handler = (_request, response) => response.end()) =>
  httpServer(t, (request, response) => handler(request, response.setHeader('x-infrabin-pod', 'rec')))

t.test('any pod brings back an unready one, by name or by address', async (t) => {
  const [a, b] = await fleetOf(t, [{ AUTH_TOKEN: 't' }, { AUTH_TOKEN: 't' }])
  const post = async (path) => (await a.post(path, undefined, bearer('t'))).json
  t.match(await post('/fleet/pods/b/healthcheck/readiness/fail'), {
    succeeded: 1,
    failed: 0,
    pods: [{ pod: 'b', address: b.address, status: 'ok', status_code: 204 }],
  })
  t.strictSame([a.app.probes.readiness.passing, b.app.probes.readiness.passing], [true, false])
  await post(`/fleet/pods/${b.address}/healthcheck/readiness/pass`)
  t.equal(b.app.probes.readiness.passing, true)
  await post('/fleet/pods/a/healthcheck/readiness/fail')
  t.equal(a.app.probes.readiness.passing, false, 'itself too')
})

t.test('/fleet/all reports each pod', async (t) => {
  const [a] = await fleetOf(t, [{}, {}, { DISABLED_GROUPS: 'info' }], [`127.0.0.1:${CLOSED_PORT}`])
  t.match((await a.request('/fleet/all/')).json, {
    succeeded: 2,
    failed: 2,
    pods: [
      { pod: 'a', status_code: 200, json: { pod: 'a' }, body: /infrabin is running/ },
      { pod: 'b', status_code: 200, json: { pod: 'b' } },
      { pod: 'c', status: 'ok', status_code: 404 },
      { pod: null, status: 'error', reason: 'ConnectionError', detail: /^not sent: .*refused/ },
    ],
  })
})

t.test('the method, target, headers and body arrive as they were sent', async (t) => {
  const peer = await recorder(t)
  const { request, url } = await serve(t, { PEERS: peer.address, BASE_PATH: '/base', FLEET_TIMEOUT: '20s' })
  const body = Buffer.from([0, 255, 1])
  const headers = { 'x-twice': ['1', '2'], authorization: 'Bearer x', origin: url, 'x-request-id': 'r1' }
  await request('/base/fleet/pods/rec/a%2Fb/../c//?x=%20&x=/', { method: 'PROPFIND', body, headers })
  const got = peer.requests.at(-1)
  t.hasStrict(got, { method: 'PROPFIND', url: '/a%2Fb/../c//?x=%20&x=/', body })
  t.hasStrict(got.headers, {
    'x-twice': '1, 2',
    authorization: 'Bearer x',
    'x-request-id': 'r1',
    host: peer.address,
  })
  t.notOk(got.headers.origin, "the peer would take the dashboard for another site's page")
})

t.test('a change reaches this pod after the others have answered', async (t) => {
  let readyMeanwhile
  const peer = await recorder(t, async ({ method }, response) => {
    if (method === 'POST') readyMeanwhile = (await pod.request('/healthcheck/readiness')).status
    response.end()
  })
  const pod = await serve(t, { POD_NAME: 'a', PEERS: peer.address, FLEET_TIMEOUT: '20s' })
  t.match((await pod.post('/fleet/all/healthcheck/readiness/fail')).json.pods, [{ pod: 'a' }, { pod: 'rec' }])
  t.strictSame([readyMeanwhile, pod.app.probes.readiness.passing], [200, false])
})

t.test('an answer is limited in size and time, and a redirect is not followed', async (t) => {
  const [a] = await fleetOf(t, [{}, { MAX_SIZE: '2MiB' }])
  const [big] = (await a.request('/fleet/pods/b/bytes/2000000')).json.pods
  t.match(big, { body_encoding: 'base64', body_truncated: true })
  t.equal(Buffer.from(big.body, 'base64').length, 2 ** 20)

  const hasty = await serve(t, { POD_NAME: 'a', FLEET_RELAY_TIMEOUT: '100ms' })
  t.match((await hasty.request('/fleet/all/delay/100')).json.pods, [{ status: 'error', code: 'ETIMEDOUT' }])

  const elsewhere = await httpServer(t)
  const peer = await recorder(t, (_request, response) =>
    response.writeHead(307, { location: elsewhere.url }).end(),
  )
  const pod = await serve(t, { PEERS: peer.address, FLEET_TIMEOUT: '20s' })
  t.match((await pod.request('/fleet/pods/rec/x')).json.pods, [{ status_code: 307 }])
  t.equal(elsewhere.requests.length, 0)
})

t.test('only a pod of the fleet can be named, and only without doubt', async (t) => {
  const stranger = await httpServer(t)
  const [a, b, c] = await fleetOf(t, [{}, { POD_NAME: 'twin' }, { POD_NAME: 'twin' }])
  t.match(await a.request(`/fleet/pods/${stranger.address}/`), {
    status: 404,
    text: /which has a, twin, twin/,
  })
  t.equal(stranger.requests.length, 0)
  t.hasStrict((await a.request(`/fleet/pods/${b.address}/`)).json.pods, [
    { address: b.address, status_code: 200 },
  ])
  const doubt = await a.request('/fleet/pods/twin/')
  t.equal(doubt.status, 409)
  t.ok(doubt.text.includes(b.address) && doubt.text.includes(c.address))
})

t.test("a new pod at an old one's address does not get its requests", async (t) => {
  const [a, b] = await fleetOf(t, [{}, {}])
  await a.request('/fleet')
  await b.service.destroy()
  const heir = await serve(t, { POD_NAME: 'heir', PORT: String(b.port) })
  t.equal((await a.post('/fleet/pods/b/healthcheck/readiness/fail')).status, 404)
  t.equal(heir.app.probes.readiness.passing, true)
})

t.test('relays do not nest, by any way', async (t) => {
  const [a] = await fleetOf(t, [{}, {}])
  const codes = async (path) => (await a.request(path)).json.pods.map(({ status_code }) => status_code)
  for (const path of ['fleet/all/', 'fleet/pods/a/', '%66leet/all/', 'fleet', 'fleet/matrix'])
    t.strictSame(await codes(`/fleet/all/${path}`), [508, 508], path)
  t.strictSame(await codes('/fleet/pods/b/fleet/all/'), [508])
  t.strictSame(await codes('/fleet/pods/b/fleet'), [200], "one pod's view can be asked for")

  const url = `${a.url}/fleet/all/`
  const { pods } = (await a.post('/fleet/all/proxy', [{ url }])).json
  t.strictSame(
    pods.map(({ json }) => json[url].status_code),
    [508, 508],
  )
})

t.test('a zone or a version is made unready and brought back, and no other pod is touched', async (t) => {
  const pods = await fleetOf(t, [
    { ZONE: 'z1', APP_VERSION: 'v1' },
    { ZONE: 'zoné 2', APP_VERSION: 'v1' },
    { ZONE: 'zoné 2', APP_VERSION: 'v2' },
    {},
  ])
  const [a] = pods
  const ready = () => pods.map(({ app }) => app.probes.readiness.passing)
  const zone = `/fleet/zones/${encodeURIComponent('zoné 2')}`
  t.hasStrict((await a.post(`${zone}/healthcheck/readiness/fail`)).json, { succeeded: 2, failed: 0 })
  t.strictSame(ready(), [true, false, false, true])
  await a.post('/fleet/versions/v1/healthcheck/readiness/pass')
  t.strictSame(ready(), [true, true, false, true])
  t.hasStrict((await a.request('/fleet/versions/v2')).json.pods, [{ json: { pod: 'c' } }])
  t.match(await a.request('/fleet/zones/z3/'), { status: 404, text: /the fleet has z1, zoné 2/ })
  t.match(await (await serve(t)).request('/fleet/versions/v1/'), { status: 404, text: /APP_VERSION/ })
  for (const path of ['zones/z1/fleet/all/', 'all/fleet/zones/z1/', 'versions/v2/fleet/matrix'])
    t.equal((await a.request(`/fleet/${path}`)).json.pods[0].status_code, 508, path)
})

t.test('a silent pod counts as failed wherever it may belong', async (t) => {
  const [a, b, c] = await fleetOf(t, [{ ZONE: 'z1' }, { ZONE: 'z1' }, { ZONE: 'z2' }])
  await a.request('/fleet')
  await c.service.destroy()
  t.hasStrict((await a.request('/fleet/zones/z1/')).json, { succeeded: 2, failed: 0 }, 'a knows its zone')
  t.hasStrict((await a.request('/fleet/zones/z2/')).json, { succeeded: 0, failed: 1, pods: [{ pod: 'c' }] })
  t.match((await b.request('/fleet/zones/z1/')).json, {
    succeeded: 2,
    failed: 1,
    pods: { 2: { address: c.address, detail: /^not sent: .*zone and version are unknown/ } },
  })
  t.match(await b.request('/fleet/zones/z2/'), { status: 502, text: `${c.address} did not answer` })
})
