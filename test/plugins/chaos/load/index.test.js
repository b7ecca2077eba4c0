import t from 'tap'
import { serveProcess } from '../../../support/process.js'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

const DELETE = { method: 'DELETE' }
const MiB = 2 ** 20

t.jobs = 4

t.test('a CPU load takes threads until it is deleted, while probes answer', async (t) => {
  const { request, post } = await serve(t, { THREADS: '2' })
  t.match(await post('/load/cpu?cores=1.5&for=1h'), {
    status: 202,
    json: { kind: 'cpu', cores: 1.5, ends_at: /Z$/ },
  })
  t.equal((await request('/healthcheck/readiness')).status, 200)
  t.match(await post('/load/cpu?cores=0.1'), { status: 409, text: /0 of 2 threads .*THREADS/ })
  const queued = request('/fibonacci/10')
  t.equal((await request('/load', DELETE)).status, 204)
  t.strictSame((await request('/load')).json.loads, [])
  t.strictSame((await queued).json, { response: 55 })
})

t.test('loads end by themselves', async (t) => {
  const { request, post, logged } = await serve(t)
  await post('/load/cpu?for=50ms')
  await post('/load/memory?size=1Mi&for=50ms')
  await logged(/cpu load ended/)
  await logged(/memory load ended/)
  t.strictSame((await request('/load')).json.loads, [])
})

t.test('memory becomes resident, and goes back to the system', async (t) => {
  const { request, post } = await serveProcess(t)
  const state = async () => (await request('/load')).json
  const before = (await state()).rss_bytes
  t.match(await post('/load/memory?size=200Mi&for=1h'), { status: 202, json: { bytes: 200 * MiB } })
  await until(async () => (await state()).loads[0].held_bytes === 200 * MiB)
  const loaded = (await state()).rss_bytes
  t.ok(loaded - before > 150 * MiB, 'the pages are resident')
  await request('/load', DELETE)
  t.ok(loaded - (await state()).rss_bytes > 150 * MiB, 'and are gone by the time of the answer')
})

t.test('limits name their variable, and a refusal starts nothing', async (t) => {
  const { request, post } = await serve(t, { THREADS: '2', MAX_LOAD_MEMORY: '4Mi', MAX_LOAD_DURATION: '10m' })
  for (const [path, message] of [
    ['cpu?cores=3', /^cores: .*THREADS/],
    ['cpu?cores=0', /^cores: /],
    ['cpu?for=1h', /^for: .*MAX_LOAD_DURATION/],
    ['cpu?fro=1s', /^fro: unknown field/],
    ['memory', /^size: is required/],
    ['memory?size=lots', /^size: /],
    ['memory?size=5Mi', /^size: .*MAX_LOAD_MEMORY/],
  ])
    t.match(await post(`/load/${path}`), { status: 400, json: { message } }, path)
  t.match(await post('/load/cpu', { for: '1s' }), { status: 400, text: /in the query/ })
  t.strictSame((await request('/load')).json.loads, [])

  await post('/load/memory?size=3Mi')
  t.match(await post('/load/memory?size=2Mi'), { status: 409, text: /3 MiB now held.*MAX_LOAD_MEMORY/ })
  for (let i = 1; i < 64; i++) await post('/load/memory?size=1')
  t.match(await post('/load/memory?size=1'), { status: 409, text: /limit of 64 loads/ })
})

t.test('a load does not hold up a shutdown', async (t) => {
  const { post, child, exited } = await serveProcess(t)
  await post('/load/cpu?for=1h')
  await post('/load/memory?size=8Mi&for=1h')
  child.kill('SIGTERM')
  t.equal((await exited).code, 0)
})

t.test('/fibonacci: the nth number, up to MAX_FIBONACCI', async (t) => {
  const { request } = await serve(t, { MAX_FIBONACCI: '20' })
  for (const [n, response] of [
    [0, 0],
    [1, 1],
    [10, 55],
    [20, 6765],
  ])
    t.strictSame((await request(`/fibonacci/${n}`)).json, { response })
  t.match(await request('/fibonacci/21'), { status: 400, text: /20 \(MAX_FIBONACCI\)/ })
  for (const n of ['-1', '1.5', 'x']) t.equal((await request(`/fibonacci/${n}`)).status, 400, n)
})

t.test('/fibonacci: probes answer meanwhile, and a client that leaves frees its thread', async (t) => {
  const { request, app } = await serve(t, { THREADS: '1', MAX_FIBONACCI: '78' })
  const client = new AbortController()
  request('/fibonacci/78', { signal: client.signal }).catch(() => {})
  await until(() => app.metrics.inFlight === 1)
  const queued = request('/fibonacci/10')
  t.equal((await request('/healthcheck/readiness')).status, 200)
  client.abort()
  t.strictSame((await queued).json, { response: 55 })
})
