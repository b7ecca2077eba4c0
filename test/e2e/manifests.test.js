import t from 'tap'
import { RELEASE } from '../../dist/lib/package.js'
import { CANARY, EVERYTHING, MATRIX } from './support/chart-values.js'
import { problemsOf } from './support/manifest-rules.js'
import { find, helm, kustomize, ofKind, podOf, render } from './support/manifests.js'

t.test('the chart passes helm lint --strict and renders valid objects', async (t) => {
  for (const [name, values] of Object.entries(MATRIX)) {
    const { code, stdout, stderr } = await helm(t, ['lint', '--strict'], values)
    t.strictSame({ code, stderr }, { code: 0, stderr: '' }, `${name}: lint`, { stdout })
    t.strictSame(await problemsOf(await render(t, values)), [], name)
  }
})

t.test('any name of a release gives valid names, and its own', async (t) => {
  const values = { ...EVERYTHING, variants: { ['v'.repeat(20)]: {} } }
  const names = new Set()
  for (const release of ['1.0', `${'a'.repeat(52)}b`, `${'a'.repeat(52)}c`]) {
    const objects = await render(t, values, { release })
    t.strictSame(await problemsOf(objects), [], release)
    names.add(find(objects, 'Deployment').metadata.name)
  }
  t.equal(names.size, 3)
})

t.test('k8s/ is valid, and has the names of the Python infrabin', async (t) => {
  const objects = await kustomize(t, 'k8s')
  t.strictSame(await problemsOf(objects), [])
  t.ok(find(objects, 'Namespace', 'infrabin'))
  t.match(find(objects, 'Deployment', 'infrabin'), {
    metadata: { namespace: 'infrabin' },
    spec: { replicas: 3 },
  })
  t.match(find(objects, 'Service', 'infrabin').spec, { selector: { app: 'infrabin' }, ports: [{ port: 80 }] })
})

t.test("k8s/ and the chart's defaults run the same container, of this release", async (t) => {
  const essentials = (objects) => {
    const { containers, securityContext, terminationGracePeriodSeconds } = podOf(
      find(objects, 'Deployment'),
    ).spec
    const { ports: _, env, ...container } = containers[0]
    const variables = Object.fromEntries(
      env.filter(({ name }) => name !== 'PORT').map((each) => [each.name, each]),
    )
    return { container, variables, securityContext, terminationGracePeriodSeconds }
  }
  const plain = essentials(await kustomize(t, 'k8s'))
  t.strictSame(essentials(await render(t, {})), plain)
  t.equal(plain.container.image, `infrabin:${RELEASE}`)
})

t.test('the checks find what they are there to find', async (t) => {
  const good = await render(t, { ...EVERYTHING, variants: CANARY })
  const pod = (objects) => podOf(find(objects, 'Deployment')).spec
  const spec = (objects, kind) => find(objects, kind).spec
  const cases = [
    [(all) => [pod(all).containers[0].livenessProbe, { periodSecond: 1 }], /periodSecond is unknown/],
    [(all) => [spec(all, 'HTTPRoute').rules[0].backendRefs[0], { wieght: 1 }], /wieght is unknown/],
    [(all) => [spec(all, 'ServiceMonitor').endpoints[0], { intervall: '1s' }], /intervall is unknown/],
    [(all) => [spec(all, 'Deployment'), { replicas: '3' }], /replicas must be integer/],
    [(all) => [find(all, 'Ingress'), { apiVersion: 'networking.k8s.io/v1beta9' }], /has no such kind/],
    [(all) => [spec(all, 'Deployment').selector.matchLabels, { a: 'b' }], /does not select its pods/],
    [(all) => [spec(all, 'Service').selector, { a: 'b' }], /selects no pod/],
    [(all) => [spec(all, 'Service').ports[0], { targetPort: 'web' }], /without port web/],
    [(all) => [spec(all, 'HTTPRoute').rules[0].backendRefs[0], { port: 81 }], /has no backend/],
    [(all) => [pod(all).containers[0].readinessProbe.httpGet, { port: 'web' }], /has no port web/],
    [(all) => [pod(all).securityContext, { runAsNonRoot: false }], /may run as root/],
    [
      (all) => [ofKind(all, 'PodDisruptionBudget')[0].spec.selector.matchLabels, { a: 'b' }],
      /selects no pod/,
    ],
  ]
  for (const [change, problem] of cases) {
    const objects = structuredClone(good)
    Object.assign(...change(objects))
    t.match((await problemsOf(objects)).join('\n'), problem)
  }
})
