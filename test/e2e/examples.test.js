import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/files.js'
import { fleetOf } from '../support/fleet.js'
import { infrabin } from '../support/process.js'
import { failures, withSecondDraw } from '../support/scenarios.js'
import { istioSidecar } from './support/istio.js'
import { problemsOf } from './support/manifest-rules.js'
import { find, ofKind, parseObjects, render } from './support/manifests.js'

const pathOf = (file) => join(ROOT, 'examples', file)
const read = (file) => parseObjects(readFileSync(pathOf(file), 'utf8'))

async function check(t, { url }) {
  const args = ['check', pathOf('istio-split/scenario.yaml'), '--base', url, '--json']
  const { code, stdout } = await infrabin(t, args).exited
  return { code, ...JSON.parse(stdout) }
}

function failedSteps({ steps }) {
  return steps.filter(({ status }) => status === 'failed').map(({ name }) => name)
}

t.test('every example is tested, here or in test/cluster', async (t) => {
  t.strictSame(readdirSync(pathOf('.')), [
    ...[
      'broken-services',
      'envoy-sidecar',
      'flagger-gate',
      'gateway-canary',
      'gateway-retries',
      'held-connections',
    ],
    ...['istio-split', 'network-policy', 'readiness-drill', 'tutorial', 'zone-failover'],
  ])
})

t.test('istio-split', async (t) => {
  const objects = [
    ...(await render(t, read('istio-split/values.yaml')[0])),
    ...read('istio-split/istio.yaml'),
  ]
  t.strictSame(await problemsOf(objects), [])
  const labels = ofKind(objects, 'Deployment').flatMap(({ spec }) =>
    Array(spec.replicas).fill(spec.template.metadata.labels),
  )
  const fleet = await fleetOf(
    t,
    labels.map(({ version }) => ({ APP_VERSION: version })),
  )
  // The caller's zone has one pod of each version.
  const isLocal = (i) => labels.indexOf(labels[i]) === i
  const pods = fleet.map((pod, i) => ({ ...pod, labels: labels[i], isLocal: isLocal(i) }))
  const rules = {
    virtualService: find(objects, 'VirtualService'),
    destinationRule: find(objects, 'DestinationRule'),
  }
  const sidecar = await istioSidecar(t, pods, rules)
  const report = await withSecondDraw(() => check(t, sidecar))
  t.strictSame([report.code, failures(report)], [0, []], 'the scenario passes')
  for (const pod of pods)
    t.strictSame((await pod.request('/faults')).json.faults, [], 'each pod is well again')

  rules.destinationRule.spec.trafficPolicy.outlierDetection.consecutive5xxErrors = 100_000
  const lenient = await istioSidecar(t, pods, rules)
  const failed = await withSecondDraw(() => check(t, lenient))
  t.strictSame(failedSteps(failed), ['outlier detection has ejected it'], 'and fails where no pod is ejected')

  delete rules.destinationRule.spec.trafficPolicy.loadBalancer
  const local = await istioSidecar(t, pods, rules)
  for (const pod of pods.filter((each) => each.isLocal)) await pod.post('/faults', { status: 503 })
  t.equal((await local.request('/')).status, 503, 'with locality failover, every retry meets the same pod')
  t.equal((await lenient.request('/')).status, 200, 'and without it, another one')
})

t.test("gateway-canary's Gateway for Istio", async (t) => {
  const release = await render(t, read('gateway-canary/values.yaml')[0])
  const objects = [...release, ...read('gateway-canary/gateway.yaml')]
  t.strictSame(await problemsOf(objects), [])
  t.ok(find(objects, 'Gateway', find(objects, 'HTTPRoute').spec.parentRefs[0].name))
})
