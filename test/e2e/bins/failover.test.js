import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import t from 'tap'
import { binOn, makeBin } from '../../plugins/bins/suite/client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { redisServer } from '../support/redis.js'

/** A primary and its replica behind one address, as behind a Service: a connection stays where it was made. */
async function replicated(t) {
  const primary = await redisServer(t, ['--repl-diskless-sync-delay', 0])
  const replica = await redisServer(t, ['--replicaof', '127.0.0.1', primary.port])
  let target = primary
  const front = createServer((socket) => {
    const upstream = connect(target.port, '127.0.0.1')
    for (const [from, to] of [
      [socket, upstream],
      [upstream, socket],
    ])
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to)
  })
  await once(front.listen(0, '127.0.0.1').unref(), 'listening')
  t.teardown(() => void front.close())
  return {
    primary,
    replica,
    address: `127.0.0.1:${front.address().port}`,
    /** The replica gets what has been written, and nothing after that. */
    async detach() {
      await primary.client.set('mark', '1')
      await until(() => replica.client.get('mark').catch(() => false), 'replication')
      await replica.client.replicaof('NO', 'ONE')
    },
    switchOver: () => (target = replica),
  }
}

const isUp = (service, value) => until(async () => (await service.metric('infrabin_redis_up')) === value)

for (const [name, rules] of [
  ['', []],
  [', also where INFO is forbidden', ['-info']],
]) {
  t.test(`after a failover to a replica that is behind, no id is used again${name}`, async (t) => {
    const redis = await replicated(t)
    for (const { client } of [redis.primary, redis.replica])
      await client.acl('SETUSER', 'bins', 'on', '>sesame', '~*', '&*', '+@all', ...rules)
    const service = await serve(t, { REDIS_URL: `redis://bins:sesame@${redis.address}` })
    const bin = await makeBin(service)
    const stream = await bin.watch(t)
    const [kept] = await bin.fill('kept')
    await redis.detach()
    const lost = await bin.fill('lost 1', 'lost 2')
    await stream.seen('request', 3)
    redis.switchOver()
    await redis.primary.kill()
    await until(async () => (await service.request('/bins')).status === 200)

    const later = await bin.fill('a', 'b', 'c')
    t.equal(new Set([kept, ...lost, ...later]).size, 6)
    for (const id of lost)
      t.equal((await service.request(`${bin.path}/requests/${id}`, { method: 'DELETE' })).status, 404)
    t.strictSame(await bin.bodies(), ['c', 'b', 'a', 'kept'])
    t.hasStrict(await bin.info(), { count: 4, received: 4 })
    t.strictSame((await stream.bodies(6)).slice(3), ['a', 'b', 'c'])
    t.match((await stream.seen('gap'))[0].data, { missed: 2, message: `lost requests after ${kept}` })

    for (const [after, missed] of [
      [kept, 0],
      [lost[1], 2],
    ]) {
      const resumed = await bin.watch(t, `?after=${after}`)
      t.strictSame(await resumed.bodies(3), ['a', 'b', 'c'])
      t.match(resumed.events[1], { event: 'gap', data: { missed, message: /failover/ } })
    }
  })
}

t.test('a pod that never saw the old primary uses no id again either', async (t) => {
  const redis = await replicated(t)
  const bin = await makeBin(await serve(t, { REDIS_URL: redis.primary.url }))
  await redis.detach()
  const [lost] = await bin.fill('lost')
  const [next] = await binOn(await serve(t, { REDIS_URL: redis.replica.url }), bin.id).fill('next')
  t.match(next, /^\w{8}-\d+$/)
  t.not(next, lost)
})

t.test('a pod leaves a primary that has become read-only, before any request', async (t) => {
  const redis = await replicated(t)
  const service = await serve(t, { REDIS_URL: `redis://${redis.address}` })
  const bin = await makeBin(service)
  await isUp(service, 1)
  await redis.detach()
  await redis.primary.client.replicaof('127.0.0.1', redis.replica.port)
  await service.logged(/read-only replica/)
  await isUp(service, 0)
  t.match(await bin.send('x'), { status: 503, text: /read-only/ })
  redis.switchOver()
  await isUp(service, 1)
  t.equal((await bin.send('x')).status, 200)
})
