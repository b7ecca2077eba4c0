import t from 'tap'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const NAMES = ['liveness', 'readiness', 'startup']
const statuses = ({ request }) =>
  Promise.all(NAMES.map(async (name) => (await request(`/healthcheck/${name}`)).status))

t.test('each probe is switched on its own', async (t) => {
  const pod = await serve(t)
  for (const name of NAMES) {
    t.strictSame((await pod.request(`/healthcheck/${name}`)).json, { message: `${name} probe healthy` })
    t.match(await pod.post(`/healthcheck/${name}/fail`), { status: 204, text: /^$/ })
    t.strictSame(
      await statuses(pod),
      NAMES.map((each) => (each === name ? 503 : 200)),
    )
    t.equal((await pod.post(`/healthcheck/${name}/pass`)).status, 204)
  }
  t.strictSame(await statuses(pod), [200, 200, 200])
})

t.test('?for= reverts by itself, also when it is asked for twice', async (t) => {
  const { app, post, request } = await serve(t)
  await post('/healthcheck/readiness/fail?for=1h')
  t.match((await request('/healthcheck')).json.readiness, { status: 'fail', reverts_at: /Z$/ })
  await post('/healthcheck/readiness/fail?for=50ms')
  await until(() => app.probes.readiness.passing)

  await post('/healthcheck/liveness/fail')
  await post('/healthcheck/liveness/pass?for=50ms')
  t.ok(await until(() => !app.probes.liveness.passing), 'a timed pass goes back to failing')
})

t.test('a later switch cancels the revert', async (t) => {
  const { app, post } = await serve(t)
  app.probes.readiness.set('for a moment', 300)
  app.probes.startup.set('as a clock', 400)
  await post('/healthcheck/readiness/fail')
  await until(() => app.probes.startup.passing)
  t.notOk(app.probes.readiness.passing)
})

t.test('a bad, misspelt or misplaced duration changes nothing', async (t) => {
  const pod = await serve(t)
  t.match(await pod.post('/healthcheck/readiness/fail?for=soon'), { status: 400, text: /for: .*soon/ })
  t.match(await pod.post('/healthcheck/readiness/fail?fro=1'), { status: 400, text: /fro: unknown field/ })
  t.match(await pod.post('/healthcheck/readiness/fail?for=0'), { status: 400, text: /too short/ })
  for (const body of ['{"for": "30s"}', 'for=30s'])
    t.match(
      await pod.request('/healthcheck/readiness/fail', { body }),
      { status: 400, text: /in the query/ },
      body,
    )
  t.strictSame(await statuses(pod), [200, 200, 200])
  t.equal((await pod.post('/healthcheck/readiness/fail', { reason: 'for a drill' })).status, 204)
})

t.test('GET /healthcheck shows who polled last', async (t) => {
  const { request } = await serve(t)
  await request('/healthcheck/liveness', { headers: { 'user-agent': 'kube-probe/1.33' } })
  const { liveness, readiness } = (await request('/healthcheck')).json
  t.match(liveness, {
    status: 'pass',
    since: /Z$/,
    last_poll: { at: /Z$/, address: '127.0.0.1', user_agent: 'kube-probe/1.33' },
  })
  t.equal(readiness.last_poll, null)
})

t.test('STARTUP_DELAY holds startup and readiness, and START_UNREADY outlasts it', async (t) => {
  const slow = await serve(t, { STARTUP_DELAY: '1h' })
  t.strictSame(await statuses(slow), [200, 503, 503])
  t.match((await slow.request('/healthcheck/startup')).text, /STARTUP_DELAY/)

  const unready = await serve(t, { STARTUP_DELAY: '50ms', START_UNREADY: 'true' })
  await until(() => unready.app.probes.startup.passing)
  t.strictSame(await statuses(unready), [200, 503, 200])
  await unready.post('/healthcheck/readiness/pass')
  t.strictSame(await statuses(unready), [200, 200, 200])
})
