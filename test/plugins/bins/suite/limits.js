import { until } from '../../../support/until.js'
import { binOn, makeBin, watchers } from './client.js'
import { binWithLargeRequest, stalledShift } from './shift.js'

/** With its description, one fits in `SMALL_STORE` and two do not. */
const BODY = 'x'.repeat(6000)
const SMALL_STORE = { BINS_MAX_SIZE: '10KiB' }

export function limitTests(t, serve) {
  t.test('a full bin drops its oldest, and counts it', async (t) => {
    const bin = await makeBin(await serve(t, { BINS_MAX_REQUESTS: '3' }))
    await bin.fill(...'abcde')
    t.strictSame(await bin.bodies(), ['e', 'd', 'c'])
    t.hasStrict(await bin.info(), { count: 3, received: 5, dropped: 2 })
  })

  t.test('a full bin does not drop a request that is being shifted', async (t) => {
    const service = await serve(t, { BINS_MAX_REQUESTS: '3' })
    const bin = await binWithLargeRequest(service)
    const socket = await stalledShift(t, service, bin)
    await bin.fill('fourth', 'fifth')
    socket.destroy()
    await until(async () => (await bin.info()).count === 4)
    await bin.send('sixth')
    t.strictSame(await bin.bodies(), ['sixth', 'fifth', 'fourth'])
    t.hasStrict(await bin.info(), { count: 3, dropped: 3 })
  })

  t.test('a full store refuses by name, and changes nothing', async (t) => {
    const service = await serve(t, { ...SMALL_STORE, BINS_MAX_REQUESTS: '1', BINS_AUTO_CREATE: 'on' })
    const [a, b] = [await makeBin(service), await makeBin(service)]
    await a.send(BODY)
    await b.send('small')
    const before = await b.info()
    t.match(await b.send(BODY), { status: 507, text: /10 KiB.*BINS_MAX_SIZE/ })
    t.strictSame([await b.info(), await b.bodies()], [before, ['small']])
    t.match(await b.send(BODY + BODY), { status: 413, text: /BINS_MAX_SIZE/ })
    t.equal((await service.post('/bins', { response: { body: BODY } })).status, 507)
    t.equal((await binOn(service, 'auto').send(BODY)).status, 507)
    t.equal((await service.request('/bins')).json.bins.length, 2, 'no empty bin is left behind')
    t.equal((await a.send(BODY)).status, 200, 'what a full bin drops makes room')
  })

  t.test('bytes come back however a request leaves', async (t) => {
    const service = await serve(t, SMALL_STORE)
    const ways = {
      shifted: (bin) => bin.shift(),
      deleted: (bin, id) => service.request(`${bin.path}/requests/${id}`, { method: 'DELETE' }),
      'its bin deleted': (bin) => service.request(bin.path, { method: 'DELETE' }),
    }
    for (const [way, leave] of Object.entries(ways)) {
      const bin = await makeBin(service)
      const [id] = await bin.fill(BODY)
      t.equal((await bin.send(BODY)).status, 507, `full until ${way}`)
      await leave(bin, id)
    }
    await makeBin(service, { ttl: '200ms', response: { body: BODY } })
    const bin = await makeBin(service)
    await until(async () => (await bin.send(BODY)).status === 200, 'room from a bin that expired unvisited')
    t.equal((await bin.send(BODY)).status, 507, 'and no more than that')
  })

  t.test('a shift that ends after its bin is replaced touches nothing in the new one', async (t) => {
    const service = await serve(t)
    const bin = await binWithLargeRequest(service)
    const socket = await stalledShift(t, service, bin)
    await service.request(bin.path, { method: 'DELETE' })
    await makeBin(service, { id: bin.id })
    await bin.send('new')
    const before = await bin.info()
    socket.resume()
    await until(() => service.app.buffered.bytes === 0)
    t.strictSame([await bin.info(), await bin.bodies()], [before, ['new']])
  })

  t.test('BINS_MAX_COUNT', async (t) => {
    const service = await serve(t, { BINS_MAX_COUNT: '2', BINS_AUTO_CREATE: 'on' })
    await makeBin(service, { ttl: '100ms' })
    await makeBin(service)
    await until(async () => (await service.post('/bins')).status === 201, 'room from an expired bin')
    t.match(await service.post('/bins'), { status: 507, text: /2 bins \(BINS_MAX_COUNT\)/ })
    t.match(await service.request('/b/auto'), { status: 507, text: /BINS_MAX_COUNT/ })
  })

  t.test('BINS_MAX_WATCHERS', async (t) => {
    const service = await serve(t, { BINS_MAX_WATCHERS: '1' })
    const bin = await makeBin(service)
    const stream = await bin.watch(t)
    t.match(await bin.shift('5s'), { status: 503, text: /BINS_MAX_WATCHERS/ })
    t.match(await service.request(`${bin.path}/events`), { status: 503, text: /BINS_MAX_WATCHERS/ })
    await bin.send('x')
    t.equal((await bin.shift('5s')).status, 200, 'a shift that need not wait is no watcher')
    stream.close()
    await watchers(service, 0)
    t.equal((await bin.shift('1ms')).status, 204)
  })
}
