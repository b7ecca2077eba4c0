import t from 'tap'
import { serve } from '../../../support/service.js'

const DELETE = { method: 'DELETE' }

t.test('a rule is added, counted, marked and removed', async (t) => {
  const { request, post, logged, metric } = await serve(t, { POD_NAME: 'sick' })
  const added = await post('/faults', { status: 503 })
  const { id } = added.json
  t.match(added, { status: 201, json: { id: /^\w+$/, source: 'api', rate: 1, hits: 0, expires_at: null } })

  t.match(await request('/headers'), {
    status: 503,
    headers: { 'x-infrabin-fault': id, 'x-infrabin-pod': 'sick' },
    json: { fault: id, message: /on pod sick.*DELETE \/faults/ },
  })
  t.match(await logged({ msg: 'request', fault: id }), { status: 503, path: '/headers' })
  t.equal(await metric('infrabin_faults_injected_total{kind="status"}'), 1)
  t.equal(await metric('infrabin_faults_injected_total{kind="abort"}'), 0)
  t.match((await request('/faults')).json, { faults: [{ id, status: 503, hits: 1 }] })

  t.equal((await request(`/faults/${id}`, DELETE)).status, 204)
  t.match(await request(`/faults/${id}`, DELETE), { status: 404, text: /pod sick .* another replica/ })
  const healthy = await request('/headers')
  t.strictSame([healthy.status, healthy.headers['x-infrabin-fault']], [200, undefined])
})

t.test('numbers may come as text, which is how `helm --set` writes fractions', async (t) => {
  const { post } = await serve(t)
  t.equal((await post('/faults', { status: 503, rate: '0.5' })).json.rate, 0.5)
  t.equal((await post('/faults', { max_rps: '2.5' })).json.max_rps, 2.5)
})

t.test('DELETE /faults removes them all', async (t) => {
  const { request, post } = await serve(t)
  await post('/faults', { abort: 'reset' })
  await post('/faults', { delay: '1h' })
  t.equal((await request('/faults', DELETE)).status, 204)
  t.strictSame((await request('/faults')).json, { faults: [] })
})

t.test('other listeners draw from the same rules, unless the group is off', async (t) => {
  const { app, post } = await serve(t)
  const { id } = (await post('/faults', { match: { path: '/pkg.Echo/*' }, delay: '5ms', abort: 'close' }))
    .json
  t.equal(app.faults.draw({ method: 'POST', path: '/other', headers: {} }), undefined)
  t.hasStrict(app.faults.draw({ method: 'POST', path: '/pkg.Echo/Say', headers: {} }), {
    id,
    delay: 5,
    abort: 'close',
  })
  t.match(app.faults.list(), [{ id, hits: 1 }])
  t.equal((await serve(t, { DISABLED_GROUPS: 'chaos' })).app.faults, undefined)
})
