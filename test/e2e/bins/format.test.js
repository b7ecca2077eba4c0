import { readFileSync } from 'node:fs'
import t from 'tap'
import { binOn, makeBin } from '../../plugins/bins/suite/client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { dumpOf, loadDump, redisServer } from '../support/redis.js'

/**
 * What format version 1 wrote to Redis, with its expiry times moved far off, and what the routes answered then. Users
 * have such data, so neither file is ever edited or made anew: a later version gets a folder of its own.
 */
const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../../fixtures/bins-format-1/${name}.json`, import.meta.url)))
const [DUMP, ANSWERS] = [fixture('redis'), fixture('answers')]
const HOOKS = ANSWERS.requests.hooks.toReversed()

async function serveDump(t, dump, env) {
  const redis = await redisServer(t)
  await loadDump(redis.client, dump)
  return { ...(await serve(t, { ...env, REDIS_URL: redis.url })), redis }
}

/** The fixture with one version raised, and without the claim that maintenance would end during a test. */
function withVersion2(key, field) {
  const { 'infrabin:claims': _, ...dump } = structuredClone(DUMP)
  dump[key].hash[field] = '2'
  return dump
}

/** Without the name of the server, which every pod notes. */
async function dataIn({ redis }) {
  const dump = await dumpOf(redis.client)
  delete dump['infrabin:store'].hash.server
  return dump
}

const REFUSED = { status: 503, text: /format version 2.*newer infrabin.*left as it is/ }

t.test('data of format version 1 opens whole, and can be used further', async (t) => {
  const service = await serveDump(t, DUMP)
  await until(async () => (await binOn(service, 'jobs').info()).count === 2, "the end of a dead pod's claim")
  t.hasStrict((await service.request('/bins')).json, { bins: ANSWERS.bins })
  t.equal((await service.request('/bins/brief')).status, 410)

  for (const [id, expected] of Object.entries(ANSWERS.requests)) {
    const bin = binOn(service, id)
    const requests = await bin.all(3)
    t.equal(requests.length, expected.length)
    t.hasStrict(requests, expected, `the requests of ${id}`)
    for (const request of requests) {
      const { body } = await service.request(`${bin.path}/requests/${request.id}/body`)
      t.equal(body.toString('base64'), ANSWERS.bodies[request.id])
    }
  }

  const hooks = binOn(service, 'hooks')
  t.match(await hooks.send('new'), {
    status: 202,
    text: 'grüße',
    headers: { 'x-reply': 'a, b', 'x-infrabin-capture-id': /-7$/ },
  })
  for (const expected of [...HOOKS, { body: 'new' }]) t.hasStrict((await hooks.shift()).json, expected)
  for (const { id } of ANSWERS.bins) await service.request(`/bins/${id}`, { method: 'DELETE' })
  const left = await dumpOf(service.redis.client)
  t.strictSame(Object.keys(left), ['infrabin:bins:gone', 'infrabin:store'])
  t.equal(left['infrabin:store'].hash.bytes, '0')
})

t.test('what is written as version 1 has the keys and fields of the fixture', async (t) => {
  const service = await serveDump(t, {})
  await (await makeBin(service, { id: 'jobs' })).fill('a', 'b')
  await service.app.bins.store.claim('jobs')
  const written = await dataIn(service)
  t.strictSame(
    Object.keys(written),
    Object.keys(DUMP).filter((key) => !/hooks|empty|gone/.test(key)),
  )
  for (const key of ['infrabin:store', 'infrabin:bin:jobs', 'infrabin:requests:jobs'])
    t.strictSame(Object.keys(written[key].hash), Object.keys(DUMP[key].hash), key)
})

t.test('a request of a newer version is named, and neither shifted, dropped nor deleted', async (t) => {
  const dump = withVersion2('infrabin:requests:hooks', '2:format')
  dump['infrabin:requests:hooks'].hash['2:facts'] = 'no longer JSON'
  const service = await serveDump(t, dump, { BINS_MAX_REQUESTS: '4' })
  const bin = binOn(service, 'hooks')
  const path = `${bin.path}/requests/${HOOKS[0].id}`
  for (const answer of [
    bin.shift(),
    bin.send('would drop it'),
    service.request(path),
    service.request(`${path}/body`),
    service.request(path, { method: 'DELETE' }),
    service.post(`${path}/replay`, { url: 'http://127.0.0.1:9' }),
  ])
    t.match(await answer, REFUSED)

  const unreadable = { id: HOOKS[0].id, format_version: 2, message: REFUSED.text }
  t.match(await bin.page(), { requests: { length: 3 }, unreadable: [unreadable] })
  const stream = await bin.watch(t, '?after=0')
  await stream.seen('request', 3)
  t.match(await stream.seen('unreadable'), [{ data: unreadable }])
  t.strictSame(await dataIn(service), dump)
})

t.test('a bin of a newer version is not replaced, deleted or expired', async (t) => {
  const dump = withVersion2('infrabin:bin:hooks', 'format')
  dump['infrabin:bin:hooks'].hash.expires_at = dump['infrabin:bins:expiry'].zset.hooks = '1000'
  const service = await serveDump(t, dump, { BINS_AUTO_CREATE: 'on' })
  await service.logged(/connected to Redis/)
  const bin = binOn(service, 'hooks')
  for (const answer of [
    bin.send('x'),
    bin.shift(),
    service.post('/bins', { id: 'hooks' }),
    service.request(bin.path, { method: 'DELETE' }),
  ])
    t.match(await answer, REFUSED)
  t.match((await service.request('/bins')).json, { bins: { length: 2 }, unreadable: [{ id: 'hooks' }] })
  t.strictSame(await dataIn(service), dump)
})

t.test('a whole store of a newer version is left alone', async (t) => {
  const dump = withVersion2('infrabin:store', 'format')
  const service = await serveDump(t, dump)
  await service.logged(REFUSED.text)
  for (const answer of [service.request('/bins'), service.post('/bins'), binOn(service, 'jobs').shift()])
    t.match(await answer, REFUSED)
  t.strictSame(await dumpOf(service.redis.client), dump)
})
