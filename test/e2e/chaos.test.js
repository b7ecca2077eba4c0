import t from 'tap'
import { serve } from '../support/service.js'
import { repeat, tally } from '../support/statistics.js'
import { cluster, envoy, HTTP2_UPSTREAM } from './support/envoy.js'

function threePods(t) {
  return Promise.all(['a', 'b', 'c'].map((POD_NAME) => serve(t, { POD_NAME, H2C_PORT: '0' })))
}

t.test('outlier detection ejects the one pod with a 503 fault', async (t) => {
  const pods = await threePods(t)
  const outlier_detection = { consecutive_5xx: 3, base_ejection_time: '300s', max_ejection_percent: 50 }
  const front = await envoy(t, {
    clusters: [
      cluster(
        'pods',
        pods.map(({ port }) => port),
        { outlier_detection },
      ),
    ],
  })
  const answers = (count) =>
    repeat(count, async () => {
      const { status, headers } = await front.request('/')
      return `${headers['x-infrabin-pod']} ${status}`
    })
  t.strictSame(new Set(await answers(9)), new Set(['a 200', 'b 200', 'c 200']))

  await pods[1].post('/faults', { status: 503 })
  t.equal(tally(await answers(30), 'b 503'), 3)
  t.equal(await front.stat('cluster.pods.outlier_detection.ejections_active'), 1)
  t.strictSame(new Set(await answers(30)), new Set(['a 200', 'c 200']))
  t.match((await pods[1].request('/faults')).json.faults, [{ hits: 3 }])
  t.equal((await pods[1].request('/healthcheck/readiness')).status, 200, 'its probes never showed it')
})

for (const [protocol, port, settings] of [
  ['HTTP/1.1', 'http', {}],
  ['HTTP/2', 'h2c', HTTP2_UPSTREAM],
]) {
  t.test(`a retry on reset hides abort: reset, over ${protocol}`, async (t) => {
    const pods = await threePods(t)
    const retry_policy = { retry_on: 'reset', num_retries: 2 }
    const front = await envoy(t, {
      clusters: [
        cluster(
          'pods',
          pods.map(({ ports }) => ports[port]),
          settings,
        ),
      ],
      routes: [
        { match: { prefix: '/headers' }, route: { cluster: 'pods', retry_policy } },
        { match: { prefix: '/' }, route: { cluster: 'pods' } },
      ],
    })
    const statuses = (path) => repeat(30, async () => (await front.request(path)).status)
    await pods[0].post('/faults', { abort: 'reset' })
    t.equal(tally(await statuses('/'), 503), 10, 'without retries, every third request fails')

    t.equal(tally(await statuses('/headers'), 200), 30)
    const hidden = pods[0].app.faults.list()[0].hits - 10
    t.ok(hidden >= 10, 'the pod went on resetting')
    t.equal(await front.stat('cluster.pods.upstream_rq_retry'), hidden)
  })

  t.test(`what a client behind Envoy sees of each mode, over ${protocol}`, async (t) => {
    const pod = await serve(t, { H2C_PORT: '0' })
    const front = await envoy(t, {
      clusters: [cluster('pods', [pod.ports[port]], settings)],
      routes: [
        { match: { prefix: '/abort/hang' }, route: { cluster: 'pods', timeout: '0.3s' } },
        { match: { prefix: '/' }, route: { cluster: 'pods' } },
      ],
    })
    for (const [mode, status] of Object.entries({ reset: 503, close: 503, garbage: 502, hang: 504 }))
      t.equal((await front.request(`/abort/${mode}`)).status, status, mode)
    await t.rejects(front.request('/abort/truncate'), { code: 'ECONNRESET' })
  })
}
