import t from 'tap'
import { call } from '../support/client.js'
import { tempDir, tempFile } from '../support/files.js'
import { serveProcess, start } from '../support/process.js'
import { until } from '../support/until.js'
import { ALL_PORTS } from './support/chart-values.js'
import { find, render } from './support/manifests.js'
import { attempt, tool } from './support/tools.js'

/** A real Prometheus with one job. Resolves to a function that waits for a query to give a result. */
async function prometheus(t, job) {
  const config = { global: { scrape_interval: '2s' }, scrape_configs: [{ job_name: 'infrabin', ...job }] }
  const { output } = start(t, tool('prometheus'), [
    `--config.file=${tempFile(t, JSON.stringify(config))}`,
    `--storage.tsdb.path=${tempDir(t)}`,
    '--web.listen-address=127.0.0.1:0',
  ])
  const isUp = () => /ready to receive web requests/.test(output.stderr)
  const [, address] = await until(
    () => isUp() && /"Listening on" address=(\S+)/.exec(output.stderr),
    'Prometheus',
  )
  return (query) => {
    const url = `http://${address}/api/v1/query?query=${encodeURIComponent(query)}`
    return until(async () => (await call(url)).json.data.result[0], query, 120_000)
  }
}

t.test('metrics, on the port and path that the ServiceMonitor names', async (t) => {
  const objects = await render(t, { ports: ALL_PORTS, serviceMonitor: { enabled: true } })
  const [{ port, path }] = find(objects, 'ServiceMonitor').spec.endpoints
  const env = {
    MONITOR_INTERVAL: '1s',
    APP_VERSION: 'v7',
    METRICS_PORT: '0',
    FAULTS: '[{match: {path: /gzip}, status: 503}]',
  }
  const pods = await Promise.all([serveProcess(t, env), serveProcess(t, env)])
  const targets = pods.map(({ ports }) => `127.0.0.1:${ports[port]}`)
  for (const pod of pods)
    for (const route of ['/status/418', '/gzip', '/no/such/path']) await pod.request(route)
  await pods[0].post('/healthcheck/readiness/fail')

  t.test('promtool finds nothing wrong', async (t) => {
    const text = await until(async () => {
      const scrape = await call(`http://${targets[0]}${path}`)
      return scrape.text.includes('infrabin_monitor_up{') && scrape.text
    })
    t.match(text, /^infrabin_http_requests_total\{.*code="418"/m)
    t.match(await attempt(t, 'promtool', ['check', 'metrics'], { input: text }), { code: 0, stderr: /^$/ })
    t.equal((await pods[0].request(path)).status, 404, 'and the public port has none')
  })

  t.test('Prometheus scrapes every pod, the unready one too', async (t) => {
    const query = await prometheus(t, { metrics_path: path, static_configs: [{ targets }] })
    await query('sum(up) == 2')
    const value = async (expression) => Number((await query(expression)).value[1])
    t.equal(await value('sum(infrabin_http_requests_total{code="418"})'), 2)
    t.equal(await value('sum(infrabin_probe_passing{probe="readiness"})'), 1)
    t.equal(await value('count(infrabin_build_info{version="v7"})'), 2)
    t.ok(
      (await value('histogram_quantile(0.5, sum by (le) (infrabin_http_request_duration_seconds_bucket))')) >
        0,
    )
  })
})
