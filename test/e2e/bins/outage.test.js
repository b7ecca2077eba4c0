import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { binOn, makeBin, watchers } from '../../plugins/bins/suite/client.js'
import { binWithLargeRequest, stalledShift } from '../../plugins/bins/suite/shift.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { dumpOf, redisServer } from '../support/redis.js'

const recovered = (service) => until(async () => (await service.request('/bins')).status === 200, 'recovery')

t.test('a pod starts without Redis, serves all else, and finds it later', async (t) => {
  const redis = await redisServer(t)
  await redis.kill()
  const service = await serve(t, { REDIS_URL: redis.url })
  const bin = binOn(service, 'a')
  for (const answer of [
    service.post('/bins'),
    bin.send('x'),
    bin.shift('60s'),
    service.request('/bins/a/events'),
  ])
    t.match(await answer, { status: 503, text: `Redis at 127.0.0.1:${redis.port} (REDIS_URL): it refused` })
  for (const path of ['/', '/healthcheck/readiness']) t.equal((await service.request(path)).status, 200)
  await service.logged(/cannot use Redis/)
  t.equal(await service.metric('infrabin_redis_up'), 0)

  await redis.boot()
  await until(async () => (await service.metric('infrabin_redis_up')) === 1)
  t.equal((await service.request('/bins')).json.storage, 'redis')
})

t.test('requests and open streams outlive a restart of Redis', async (t) => {
  const redis = await redisServer(t)
  const service = await serve(t, { REDIS_URL: redis.url })
  const [bin, idle] = [await makeBin(service), await makeBin(service)]
  const stream = await bin.watch(t)
  await bin.send('before')
  const waiting = idle.shift('100s')
  await Promise.all([watchers(service, 2), stream.seen('request')])
  await redis.kill()
  t.equal((await waiting).status, 503)
  await stream.seen('unavailable')
  await redis.boot()
  await recovered(service)
  await bin.send('after')
  t.strictSame(await stream.bodies(2), ['before', 'after'])
  t.strictSame(await bin.bodies(), ['after', 'before'])
  await until(async () => (await redis.client.pubsub('CHANNELS')).length === 1, 'a new subscription')
})

t.test('a shift that a frozen Redis runs late takes nothing', async (t) => {
  const redis = await redisServer(t)
  const service = await serve(t, { REDIS_URL: redis.url, REDIS_TIMEOUT: '1s' })
  const bin = await makeBin(service)
  await bin.fill('zero', 'first', 'second')
  await bin.shift()
  const before = await bin.info()
  redis.signal('SIGSTOP')
  t.match(await bin.shift(), { status: 503, text: /no answer within 1s \(REDIS_TIMEOUT\)/ })
  t.equal((await bin.send('refused')).status, 503)
  t.equal((await service.request('/healthcheck/liveness')).status, 200)
  redis.signal('SIGCONT')
  await recovered(service)
  t.not((await bin.info()).used_at, before.used_at, 'the claim did run')
  t.strictSame(await bin.bodies(), ['second', 'first'])
})

t.test('a request that was delivered during an outage is not delivered again', async (t) => {
  const redis = await redisServer(t)
  const service = await serve(t, { REDIS_URL: redis.url })
  const bin = await binWithLargeRequest(service)
  const socket = await stalledShift(t, service, bin)
  await redis.kill()
  socket.resume()
  await until(() => service.app.buffered.bytes === 0)
  await redis.boot()
  await recovered(service)
  t.strictSame(await bin.bodies(), ['third', 'second'])
  t.equal(await redis.client.exists('infrabin:claims'), 0)
  t.ok((await bin.info()).bytes < 10_000)
})

t.test('a request returns to its bin when its pod dies in the middle of the shift', async (t) => {
  const redis = await redisServer(t)
  const [dying, other] = [
    await serveProcess(t, { REDIS_URL: redis.url }),
    await serve(t, { REDIS_URL: redis.url }),
  ]
  const bin = await binWithLargeRequest(other)
  await stalledShift(t, dying, bin)
  dying.child.kill('SIGKILL')
  t.equal((await bin.info()).count, 2)
  await until(async () => (await bin.info()).count === 3, 'the end of the lease', 120_000)
  t.equal((await bin.shift()).json.body_size, 9_000_000)
})

t.test('a caller who gives up while the pod is stopped takes nothing', async (t) => {
  for (const env of [{}, { REDIS_URL: (await redisServer(t)).url }]) {
    const pod = await serveProcess(t, env)
    const bin = await makeBin(pod)
    await bin.send('kept')
    pod.child.kill('SIGSTOP')
    const socket = connect(pod.port, '127.0.0.1')
    socket.write(`POST ${bin.path}/shift HTTP/1.1\r\nHost: a\r\n\r\n`, () => socket.destroy())
    await once(socket, 'close')
    pod.child.kill('SIGCONT')
    await pod.logged({ path: `${bin.path}/shift` })
    t.equal((await bin.shift('10s')).json?.body, 'kept')
  }
})

t.test('a shift that the drain cuts off puts its request back before the pod exits', async (t) => {
  const redis = await redisServer(t)
  const leaving = await serveProcess(t, { REDIS_URL: redis.url, SHUTDOWN_TIMEOUT: '100ms' })
  const bin = await binWithLargeRequest(leaving)
  await stalledShift(t, leaving, bin)
  leaving.child.kill('SIGTERM')
  t.equal((await leaving.exited).code, 0)
  t.equal((await binOn(await serve(t, { REDIS_URL: redis.url }), bin.id).info()).count, 3)
})

t.test('a Redis at its maxmemory refuses captures, and shifts still empty it', async (t) => {
  const redis = await redisServer(t)
  const service = await serve(t, { REDIS_URL: redis.url })
  const bin = await makeBin(service)
  await bin.send('kept')
  await redis.client.config('SET', 'maxmemory', '1')
  await service.logged(/maxmemory; shift/)
  t.equal(await service.metric('infrabin_redis_up'), 0)
  t.match(await bin.send('x'), { status: 507, text: /maxmemory/ })
  t.strictSame(await bin.bodies(), ['kept'])
  t.equal((await bin.shift()).json.body, 'kept')
  t.hasStrict(await bin.info(), { count: 0, bytes: 0, received: 1 })
  await redis.client.config('SET', 'maxmemory', '0')
  await until(async () => (await service.metric('infrabin_redis_up')) === 1)
})

t.test('a Redis that refuses writes for want of replicas does not count as up', async (t) => {
  const redis = await redisServer(t, ['--min-replicas-to-write', 1])
  const service = await serve(t, { REDIS_URL: redis.url })
  await service.logged(/min-replicas-to-write/)
  t.equal(await service.metric('infrabin_redis_up'), 0)
})

t.test('an expired bin leaves Redis, bytes and all, without anyone asking for it', async (t) => {
  const redis = await redisServer(t)
  const service = await serve(t, { REDIS_URL: redis.url, BINS_AUTO_CREATE: 'on', BINS_TTL: '100ms' })
  t.equal((await binOn(service, 'brief').send('secret')).status, 200)
  await until(() => redis.client.exists('infrabin:bins:gone'))
  const left = await dumpOf(redis.client)
  t.strictSame(Object.keys(left), ['infrabin:bins:gone', 'infrabin:store'])
  t.equal(left['infrabin:store'].hash.bytes, '0')
})
