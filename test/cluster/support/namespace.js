import { randomBytes } from 'node:crypto'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CHART } from '../../e2e/support/manifests.js'
import { attempt, run, TOOLS } from '../../e2e/support/tools.js'
import { SAFE_ENV } from '../../support/environment.js'
import { until } from '../../support/until.js'
import { IMAGE, RUN_LABEL } from './names.js'
import { insidePod } from './pod.js'

const { INFRABIN_TEST_KUBECONFIG, INFRABIN_TEST_RUN } = process.env
if (!INFRABIN_TEST_KUBECONFIG || !INFRABIN_TEST_RUN)
  throw new Error('these tests never use the current context; run them with npm run test:cluster')

/** For every kubectl and helm that a test runs. */
export const CLUSTER_ENV = {
  HOME: process.env.HOME,
  PATH: `${join(TOOLS, 'bin')}:${process.env.PATH}`,
  TMPDIR: tmpdir(),
  KUBECONFIG: INFRABIN_TEST_KUBECONFIG,
  KUBECACHEDIR: process.env.KUBECACHEDIR,
  HELM_CACHE_HOME: process.env.HELM_CACHE_HOME,
}

/** The outward defaults stay off. Addresses and the resolver are the pod's. */
const { HOST: _host, PORT: _port, RESOLV_CONF: _resolver, HOSTS_FILE: _hosts, ...POD_ENV } = SAFE_ENV

export { POD_ENV }

const RESTRICTED = { 'pod-security.kubernetes.io/enforce': 'restricted' }

/** `until`, with the patience and the pace that a cluster needs. */
export const eventually = (check, what) => until(check, what, 180_000, 300)

export const isReady = (pod) =>
  pod.status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false

/** The docs name their namespaces, so two tests may want the same one. The second waits for it. */
async function create(name, labels) {
  const metadata = { name, labels: { ...labels, [RUN_LABEL]: INFRABIN_TEST_RUN } }
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'Namespace', metadata })
  const kubectl = (args) => attempt(null, 'kubectl', args, { env: CLUSTER_ENV, input })
  const created = async () => {
    const { code, stderr } = await kubectl(['create', '-f', '-'])
    if (code === 0) return true
    if (!/already exists/.test(stderr)) throw new Error(stderr)
    const { stdout } = await kubectl(['get', 'namespace', name, '--ignore-not-found', '-o', 'json'])
    if (stdout && JSON.parse(stdout).metadata.labels[RUN_LABEL] !== INFRABIN_TEST_RUN)
      throw new Error(`the cluster already has a namespace ${name}, and this test would remove it`)
  }
  await until(created, `the namespace ${name}`, 600_000, 1000)
  // No pod is admitted before its service account exists.
  await eventually(async () => (await kubectl(['-n', name, 'get', 'serviceaccount', 'default'])).code === 0)
}

/** A pod of our image that meets the restricted standard. It only sleeps, unless `container` says otherwise. */
function podSpec(container) {
  const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } }
  const env = Object.entries({ ...POD_ENV, ...container.env }).map(([name, value]) => ({ name, value }))
  return {
    terminationGracePeriodSeconds: 1,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [
      { name: 'main', image: IMAGE, command: ['sleep', '3600'], securityContext, ...container, env },
    ],
  }
}

/** A new namespace until the test ends. If the test has failed by then, it prints what happened there. */
export async function namespace(
  t,
  { name = `test-${randomBytes(4).toString('hex')}`, labels = RESTRICTED } = {},
) {
  await create(name, labels)
  const command = (runner, program) => (args, input) =>
    runner(null, program, ['-n', name, ...args], { env: CLUSTER_ENV, input })
  const [kubectlWith, tryKubectl] = [command(run, 'kubectl'), command(attempt, 'kubectl')]
  const kubectl = (...args) => kubectlWith(args)
  const get = async (...what) => JSON.parse(await kubectl('get', ...what, '-o', 'json'))
  const apply = (...items) =>
    kubectlWith(['apply', '-f', '-'], JSON.stringify({ apiVersion: 'v1', kind: 'List', items }))

  t.teardown(async () => {
    if (!t.passing()) {
      const pods = (await tryKubectl(['get', 'pods', '-o', 'name'])).stdout.split('\n').filter(Boolean)
      const logs = (pod) => ['logs', pod, '--all-containers', '--ignore-errors', '--prefix', '--tail=30']
      for (const args of [['get', 'pods', '-o', 'wide'], ['events'], ...pods.map(logs)]) {
        const { stdout, stderr } = await tryKubectl(args)
        console.error(`--- kubectl -n ${name} ${args.join(' ')}\n${stdout}${stderr}`)
      }
    }
    await kubectl('delete', 'namespace', name, '--wait=false')
  })

  const handleOf = ({ metadata, spec, status }) => ({
    name: metadata.name,
    labels: metadata.labels,
    node: spec.nodeName,
    address: status.podIP,
    ...insidePod(t, { namespace: name, pod: metadata.name, env: CLUSTER_ENV }),
    /** Resolves to the first truthy result of `check`, which takes the pod and its first container's status. */
    until: (check) =>
      eventually(async () => {
        const pod = await get('pod', metadata.name)
        return check(pod, pod.status.containerStatuses?.[0] ?? {})
      }, `${metadata.name}: ${check}`),
  })

  /** The pods that are not on their way out: by default the servers of k8s/ or of the release `infrabin`. */
  const pods = async (selector = 'app=infrabin') =>
    (await get('pods', '-l', selector)).items
      .filter(({ metadata }) => !metadata.deletionTimestamp)
      .map(handleOf)

  return {
    name,
    kubectl,
    get,
    apply,
    pods,

    /** Starts one pod, and waits until it is ready. `spec` replaces all of the usual one. */
    async pod(podName, { labels, annotations, spec, ...container } = {}) {
      const metadata = { name: podName, labels, annotations }
      await apply({ apiVersion: 'v1', kind: 'Pod', metadata, spec: spec ?? podSpec(container) })
      return handleOf(await handleOf(await get('pod', podName)).until((pod) => isReady(pod) && pod))
    },

    /** Installs or upgrades the release `infrabin`, and resolves to its servers. */
    async install(values = {}, { chart = CHART, flags = ['--wait'] } = {}) {
      const input = JSON.stringify({ ...values, env: { ...POD_ENV, ...values.env } })
      await command(run, 'helm')(
        ['upgrade', '--install', 'infrabin', chart, '--values', '-', ...flags],
        input,
      )
      return pods()
    },

    helmTest: () => command(attempt, 'helm')(['test', 'infrabin', '--logs']),
  }
}

/** Asserts that `helm test` passes, and resolves to what it printed. */
export async function passesHelmTest(t, ns) {
  const { code, stdout, stderr } = await ns.helmTest()
  t.equal(code, 0, 'helm test passes', { stdout, stderr })
  return stdout
}
