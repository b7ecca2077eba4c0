import t from 'tap'
import { COMMANDS, terminal } from './support/manual.js'
import { eventually, namespace } from './support/namespace.js'

const GUIDE = 'docs/guides/diagnose.md'

function policy(name, app, spec) {
  const podSelector = { matchLabels: { app } }
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'NetworkPolicy',
    metadata: { name },
    spec: { podSelector, ...spec },
  }
}

t.test('common mistakes get their cause, and a hint that names them', async (t) => {
  const ns = await namespace(t, { name: 'broken' })
  const starting = ns.pod('theirs', { labels: { app: 'theirs' } })
  await terminal(t).follow(`${GUIDE}: Find why a call fails`)
  const [[ours], theirs] = await Promise.all([ns.pods(), starting])
  const diagnose = async (pod, target) =>
    JSON.parse((await pod.exec('infrabin', 'diagnose', target, '--json', '--timeout', '3s').exited).stdout)
  /** A policy takes a moment to hold. */
  const onceFailing = (pod, target, layer) =>
    eventually(async () => {
      const diagnosis = await diagnose(pod, target)
      return diagnosis.failed_at === layer && diagnosis
    })

  t.match(await diagnose(ours, 'http://wrong-selector'), { cause: 'connection_refused', hint: /endpoints/ })
  t.match(await diagnose(ours, 'http://wrong-port'), { cause: 'connection_refused', hint: /targetPort/ })
  t.match(await diagnose(ours, 'kubernetes:443'), { cause: 'nxdomain', hint: /namespace/ })
  t.match(await diagnose(ours, 'infrabin.default:80'), { cause: 'nxdomain', hint: /namespace/ })

  const env = { NAMESPACE: ns.name, POD: theirs.name, TARGET: 'http://infrabin' }
  const [debugged] = await terminal(t, env).run(...COMMANDS.get(`${GUIDE}: From inside anybody's pod`))
  t.match(
    debugged,
    /http +ok .* 200 OK, .* pod infrabin-/,
    "from anybody's pod, under the restricted standard",
  )
  t.match(debugged, `from ${theirs.address}:`, "it has that pod's address")

  await ns.apply(policy('closed', 'infrabin', { policyTypes: ['Ingress'] }))
  t.match(await onceFailing(theirs, 'http://infrabin', 'tcp'), {
    cause: /connection_refused|connect_timeout/,
    hint: /NetworkPolicy/,
  })
  await ns.apply(
    policy('no-dns', 'theirs', { policyTypes: ['Egress'], egress: [{ ports: [{ port: 8080 }] }] }),
  )
  t.match(await onceFailing(theirs, 'http://infrabin', 'dns'), {
    cause: /dns_unreachable|dns_timeout/,
    hint: /NetworkPolicy/,
  })
})
