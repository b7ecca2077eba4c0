import t from 'tap'
import { eventually, isReady, namespace } from './support/namespace.js'

t.jobs = 2

const QUICK_LIVENESS = { liveness: { periodSeconds: 1 } }
const isNotReady = (pod) => !isReady(pod)

/** Waits for a restart, and resolves to how the container ended before it. */
const lastEnd = (pod, restarts = 1) =>
  pod.until((_, { restartCount, lastState }) => restartCount === restarts && lastState.terminated)

const eventsOf = async (ns, pod) => (await ns.kubectl('events', '--for', `pod/${pod.name}`)).trim()

t.test('readiness moves traffic, and another pod brings an unready one back', async (t) => {
  const ns = await namespace(t)
  const pods = await ns.install()
  const [sick, client] = pods
  const all = pods.map(({ name }) => `200 ${name}`).sort()
  const answersAre = (wanted) =>
    eventually(
      async () => `${await client.whoAnswers('http://infrabin')}` === `${wanted}`,
      `answers by ${wanted}`,
    )
  await answersAre(all)

  await sick.post('/healthcheck/readiness/fail')
  await answersAre(all.filter((each) => !each.endsWith(sick.name)))
  const fleet = (await client.request('/fleet')).json.pods
  t.strictSame(
    fleet.map(({ pod, ready }) => `${pod} ${ready}`).sort(),
    pods.map((pod) => `${pod.name} ${pod !== sick}`).sort(),
  )

  t.equal((await client.post(`/fleet/pods/${sick.name}/healthcheck/readiness/pass`)).json.succeeded, 1)
  await answersAre(all)
  t.equal(await sick.until((_, { restartCount }) => String(restartCount)), '0')
})

t.test('failing liveness restarts the container, which drains and starts well', async (t) => {
  const ns = await namespace(t)
  const [pod] = await ns.install({ replicas: 1, probes: QUICK_LIVENESS, shutdown: { delaySeconds: 1 } })
  await pod.post('/healthcheck/liveness/fail')
  t.equal((await lastEnd(pod)).exitCode, 0)
  t.match(await ns.kubectl('logs', pod.name, '--previous'), /infrabin has stopped/)
  t.match(await eventsOf(ns, pod), /failed liveness probe, will be restarted/)
  await pod.until(isReady)
  t.equal((await pod.request('/healthcheck/liveness')).status, 200)
})

t.test(
  'STARTUP_DELAY holds a pod back, for longer than the startup probe would allow by itself',
  async (t) => {
    const ns = await namespace(t)
    const probes = { startup: { periodSeconds: 1, failureThreshold: 15 } }
    const [pod] = await ns.install({ replicas: 1, startupDelaySeconds: 20, probes })
    const { conditions, containerStatuses } = (await ns.get('pod', pod.name)).status
    const readyAt = Date.parse(conditions.find(({ type }) => type === 'Ready').lastTransitionTime)
    t.ok(readyAt - Date.parse(containerStatuses[0].state.running.startedAt) >= 20_000)
    t.equal(containerStatuses[0].restartCount, 0)
    t.match(await eventsOf(ns, pod), /Startup probe failed: .* 503/)
  },
)

t.test("the kubelet's gRPC probes follow the switches, each its own", async (t) => {
  const ns = await namespace(t)
  const probe = (service, more) => ({
    grpc: { port: 9090, service },
    periodSeconds: 1,
    timeoutSeconds: 5,
    ...more,
  })
  const pod = await ns.pod('grpc', {
    command: undefined,
    env: { GRPC_PORT: '9090', SHUTDOWN_DELAY: '0' },
    startupProbe: probe('startup', { failureThreshold: 120 }),
    readinessProbe: probe('readiness'),
    livenessProbe: probe('liveness'),
  })
  await pod.post('/healthcheck/readiness/fail')
  await pod.until(isNotReady)
  await pod.post('/healthcheck/readiness/pass')
  await pod.until(isReady)
  t.match(await eventsOf(ns, pod), /Readiness probe failed: .*NOT_SERVING/)
  t.notMatch(await eventsOf(ns, pod), /Liveness probe failed/)

  await pod.post('/healthcheck/liveness/fail')
  await lastEnd(pod)
  t.match(await eventsOf(ns, pod), /Liveness probe failed: .*NOT_SERVING/)
})

t.test('/crash gives its exit code, and /load/memory meets the OOM killer', async (t) => {
  const ns = await namespace(t)
  const [crashing, growing, client] = await ns.install()
  t.equal((await client.post(`http://${crashing.address}:8080/crash?code=42`)).status, 200)
  t.equal((await client.post(`http://${growing.address}:8080/load/memory?size=600Mi&for=2m`)).status, 202)
  t.hasStrict(await lastEnd(crashing), { exitCode: 42, reason: 'Error' })
  t.hasStrict(await lastEnd(growing), { exitCode: 137, reason: 'OOMKilled' })
  t.match(
    await ns.kubectl('logs', growing.name, '--previous'),
    /"bytes":629145600/,
    'the log says what was asked for',
  )
})

t.test('a bad setting shows in the status of the pod', async (t) => {
  const ns = await namespace(t)
  await ns.install({ replicas: 1, env: { MAX_DELAY: 'soon' } }, { flags: [] })
  const pod = await eventually(async () => (await ns.pods())[0])
  const ended = await pod.until((_, { lastState }) => lastState?.terminated)
  t.match(ended, { exitCode: 2, message: /^MAX_DELAY: "soon"/m })
})
