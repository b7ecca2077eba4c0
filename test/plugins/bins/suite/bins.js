import { until } from '../../../support/until.js'
import { binOn, makeBin } from './client.js'

export function binTests(t, serve) {
  t.test('a bin is made, read and deleted', async (t) => {
    const service = await serve(t)
    const { status, json, headers } = await service.request('/bins', { method: 'POST' })
    t.equal(status, 201)
    t.match(json.id, /^[\da-f]{32}$/)
    t.equal(json.url, `${service.url}/b/${json.id}`)
    t.equal(Date.parse(json.expires_at) - Date.parse(json.created_at), 30 * 60_000)
    t.hasStrict(json, { count: 0, received: 0, dropped: 0, bytes: 0, response: null })
    t.strictSame((await service.request(headers.location)).json, json)

    t.equal((await service.request(headers.location, { method: 'DELETE' })).status, 204)
    t.equal((await service.request(headers.location, { method: 'DELETE' })).status, 404)
    t.equal((await binOn(service, json.id).send('x')).status, 404)
    t.strictSame((await service.request('/bins')).json.bins, [])
  })

  t.test('a name is taken once, and its bin is left alone', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service, { id: 'alerts.v2' })
    await bin.send('kept')
    t.match(await service.post('/bins', { id: 'alerts.v2' }), { status: 409, text: /exists already/ })
    t.strictSame(await bin.bodies(), ['kept'])
    for (const id of ['alerts.v2:requests', 'alerts.v2:order', '*', '%00'])
      t.equal((await service.request(`/bins/${id}`)).status, 404, id)
  })

  t.test('bins are listed by their last capture or shift, which reading does not change', async (t) => {
    const service = await serve(t)
    const order = async () => (await service.request('/bins')).json.bins.map(({ id }) => id).join('')
    const [a, b] = [await makeBin(service, { id: 'a' }), await makeBin(service, { id: 'b' })]
    await makeBin(service, { id: 'c' })
    t.equal(await order(), 'cba')
    await a.send('1')
    await b.send('2')
    await a.page()
    t.equal(await order(), 'bac')
    await a.shift()
    t.equal(await order(), 'abc')
  })

  t.test('an expired bin is 410 on every route, until its name is used again', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service, { id: 'brief', ttl: '50ms' })
    await until(async () => (await bin.info()).expired_at)
    for (const answer of [bin.send('x'), bin.shift(), service.request(`${bin.path}/events`)])
      t.match(await answer, { status: 410, text: /expired at/ })
    t.strictSame((await service.request('/bins')).json.bins, [])

    await makeBin(service, { id: 'brief' })
    await service.request(bin.path, { method: 'DELETE' })
    t.equal((await bin.send('x')).status, 404, 'the later bin was deleted, and did not expire')
  })

  t.test("a request's id never names one in a later bin of the same name", async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service, { id: 'again' })
    const [first, second] = await bin.fill('old', 'old')
    await service.request(bin.path, { method: 'DELETE' })
    await makeBin(service, { id: 'again' })
    await bin.send('new')
    t.equal((await service.request(`${bin.path}/requests/${first}`, { method: 'DELETE' })).status, 404)
    t.strictSame(await bin.page(`?before=${second}`), { requests: [], next: null })
    t.strictSame(await bin.bodies(), ['new'])
  })

  t.test('BINS_AUTO_CREATE makes one bin, however many requests come first', async (t) => {
    const service = await serve(t, { BINS_AUTO_CREATE: 'yes', BINS_TTL: '2h' })
    const bin = binOn(service, 'auto')
    t.equal((await service.request(bin.path)).status, 404, 'reading makes none')
    await Promise.all(Array.from({ length: 20 }, () => bin.send('x')))
    const info = await bin.info()
    t.equal(info.count, 20)
    t.equal(Date.parse(info.expires_at) - Date.parse(info.created_at), 2 * 3_600_000)
    t.match(await service.request('/b/a:b'), { status: 400, text: /cannot name a bin/ })

    const brief = await makeBin(service, { ttl: '1ms' })
    await until(async () => (await brief.info()).expired_at)
    t.equal((await brief.send('x')).status, 200, 'an expired bin is made again')
  })
}
