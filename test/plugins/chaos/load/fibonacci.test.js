import t from 'tap'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

t.test('the nth number, up to MAX_FIBONACCI', async (t) => {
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

t.test('probes answer meanwhile, and a client that leaves frees its thread', async (t) => {
  const { request, app } = await serve(t, { THREADS: '1', MAX_FIBONACCI: '78' })
  const client = new AbortController()
  request('/fibonacci/78', { signal: client.signal }).catch(() => {})
  await until(() => app.metrics.inFlight === 1)
  const queued = request('/fibonacci/10')
  t.equal((await request('/healthcheck/readiness')).status, 200)
  client.abort()
  t.strictSame((await queued).json, { response: 55 })
})
