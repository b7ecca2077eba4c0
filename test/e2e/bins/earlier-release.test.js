import { cpSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { binOn, makeBin } from '../../plugins/bins/suite/client.js'
import { SAFE_ENV } from '../../support/environment.js'
import { ROOT, tempDir } from '../../support/files.js'
import { listening, start } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { redisServer } from '../support/redis.js'
import { run, TOOLS } from '../support/tools.js'

/** The sources of commit 7f9f5a1, built with this checkout's packages. */
const release = tempDir(t)
for (const name of ['src', 'build.js', 'package.json', 'tsconfig.json'])
  cpSync(join(TOOLS, 'release-7f9f5a1', name), join(release, name), { recursive: true })
symlinkSync(join(ROOT, 'node_modules'), join(release, 'node_modules'))
await run(t, 'node', ['build.js'], { cwd: release, env: { PATH: process.env.PATH } })

const serveEarlier = (t, { url }) =>
  listening(
    start(t, process.execPath, [join(release, 'dist/main.js')], { env: { ...SAFE_ENV, REDIS_URL: url } }),
  )

t.test('its bins open whole, and answer as they did', async (t) => {
  const redis = await redisServer(t)
  const earlier = await serveEarlier(t, redis)
  const response = { status: 202, headers: { 'X-Id': '{query.id}' }, body: '{challenge} {query.challenge}' }
  const written = await makeBin(earlier, { response })
  for (const body of ['{"a": 1}', Buffer.from([0, 255, 1]), 'grüße']) await written.send(body)
  const [{ url: _, ...info }, requests] = [await written.info(), await written.all()]
  earlier.child.kill('SIGTERM')
  await earlier.exited

  const service = await serve(t, { REDIS_URL: redis.url })
  const bin = binOn(service, written.id)
  t.hasStrict(await bin.info(), { ...info, count: 3 })
  t.hasStrict(await bin.all(), requests)
  t.hasStrict(await service.request(`/b/${bin.id}?challenge=abc&id=1`), {
    status: 202,
    text: response.body,
    headers: { 'x-id': '{query.id}', 'x-infrabin-capture-id': requests[0].id.replace(/3$/, '4') },
  })
})

t.test('its pods and ours share a Redis, also after that restarts', async (t) => {
  const redis = await redisServer(t)
  const pods = [await serveEarlier(t, redis), await serve(t, { REDIS_URL: redis.url })]
  const made = [await makeBin(pods[0]), await makeBin(pods[1])]
  const takeTurns = async ({ id }) => {
    const bins = pods.map((pod) => binOn(pod, id))
    const streams = await Promise.all(bins.map((bin) => bin.watch(t)))
    const bodies = ['a', 'b', 'c', 'd']
    const ids = []
    for (const [i, body] of bodies.entries()) ids.push(...(await bins[i % 2].fill(body)))
    for (const stream of streams) t.strictSame(await stream.bodies(4), bodies)
    for (const [i, body] of bodies.entries())
      t.hasStrict((await bins[(i + 1) % 2].shift()).json, { id: ids[i], body })
    for (const bin of bins) await until(async () => (await bin.info()).bytes === 0, 'an empty bin')
    return ids
  }
  const ids = []
  for (const bin of made) ids.push(...(await takeTurns(bin)))

  await redis.kill()
  await redis.boot()
  await until(() => redis.client.hget(`infrabin:bin:${made[0].id}`, 'skips'))
  for (const pod of pods) await until(async () => (await pod.request('/bins')).status === 200)
  for (const bin of made) ids.push(...(await takeTurns(bin)))
  t.equal(new Set(ids).size, 16)
  t.equal((await made[1].info()).received, 8)
})
