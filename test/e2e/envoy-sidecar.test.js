import t from 'tap'
import { infrabin, listening, serveProcess, withLogs } from '../support/process.js'
import { freePort } from '../support/servers.js'
import { cluster, envoy } from './support/envoy.js'

t.test('with a retry policy, /retry succeeds in one call', async (t) => {
  const { port } = await serveProcess(t)
  const clusters = [cluster('pods', [port])]
  const retrying = await envoy(t, { clusters, route: { retry_policy: { retry_on: '5xx', num_retries: 3 } } })
  t.equal((await retrying.request('/retry')).status, 200)
  t.equal(await retrying.stat('cluster.pods.upstream_rq_retry'), 3)
  t.equal((await (await envoy(t, { clusters })).request('/retry')).status, 503, 'and fails without one')
})

t.test("the preflight waits for Envoy's own admin port, and stops Envoy afterwards", async (t) => {
  const adminPort = await freePort()
  const env = { USE_ENVOY_PREFLIGHT: 'true', ENVOY_ADMIN_API: `http://127.0.0.1:${adminPort}` }
  const starting = withLogs(infrabin(t, [], env))
  await starting.logged(/waiting for Envoy/)
  t.notOk(starting.logs.some(({ msg }) => /listening/.test(msg)))

  const sidecar = await envoy(t, { clusters: [cluster('none', [])], adminPort })
  const service = await listening(starting)
  await service.logged(/Envoy is live/)
  t.equal((await service.request('/')).status, 200)
  service.child.kill('SIGTERM')
  t.equal((await service.exited).code, 0)
  t.equal((await sidecar.exited).code, 0)
})
