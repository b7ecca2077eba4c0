import t from 'tap'
import { eventually, namespace, passesHelmTest } from './support/namespace.js'
import { reachable } from './support/ports.js'

const role = (name) => [{ podSelector: { matchLabels: { role: name } } }]

t.test('the NetworkPolicy lets in and out just what it says', async (t) => {
  const [ns, elsewhere] = await Promise.all([namespace(t), namespace(t)])
  const on = { enabled: true }
  const values = {
    replicas: 2,
    ports: { tcp: on, udp: on, metrics: on },
    // A port that the pods open, and the chart does not know.
    envFrom: [{ configMapRef: { name: 'unlisted' } }],
    redis: { bundled: on },
  }
  await ns.apply({
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name: 'unlisted' },
    data: { H2C_PORT: '8081' },
  })
  const listening = { command: undefined, readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 } }
  const [[server, peer], friend, scraper, stranger, outsider] = await Promise.all([
    ns.install(values),
    ns.pod('friend', { labels: { role: 'friend' }, ...listening }),
    ns.pod('scraper', { labels: { role: 'scraper' } }),
    ns.pod('stranger', listening),
    elsewhere.pod('outsider', { labels: { role: 'friend' } }),
  ])
  const [redis] = await ns.pods('app.kubernetes.io/component=redis')
  const inward = {
    http: [server.address, 8080],
    tcp: [server.address, 9000],
    udp: [server.address, 9001, 'udp'],
    metrics: [server.address, 9464],
    unlisted: [server.address, 8081],
    redis: [redis.address, 6379],
  }
  const outward = { friend: [friend.address, 8080], stranger: [stranger.address, 8080] }

  /** Waits until each pod reaches just these, since a policy takes a moment to hold. */
  async function holds(what, wanted) {
    const pods = { peer, friend, scraper, stranger, outsider }
    let seen
    const look = async () => {
      const from = async ([name, pod]) => [name, (await pod.evaluate(reachable, inward)).join(' ')]
      seen = Object.fromEntries(await Promise.all(Object.entries(pods).map(from)))
      seen.outward = (await server.evaluate(reachable, outward)).join(' ')
      return Object.keys(wanted).every((name) => seen[name] === wanted[name])
    }
    await eventually(look).catch((error) => t.comment(error.message))
    t.strictSame(seen, wanted, what)
  }

  const open = 'http tcp udp metrics unlisted'
  await holds('without it, only Redis is guarded', {
    peer: `${open} redis`,
    friend: open,
    scraper: open,
    stranger: open,
    outsider: open,
    outward: 'friend stranger',
  })

  await ns.install({ ...values, networkPolicy: on })
  const listed = 'http tcp udp metrics'
  await holds('by default, the namespace reaches the listed ports', {
    peer: `${listed} redis`,
    friend: listed,
    scraper: listed,
    stranger: listed,
    outsider: '',
    outward: 'friend stranger',
  })

  const [from, metricsFrom] = [role('friend'), role('scraper')]
  const networkPolicy = { ...on, from, metricsFrom, restrictEgress: true, egress: [{ to: role('friend') }] }
  await ns.install({ ...values, networkPolicy })
  await holds('with lists, only those on them', {
    peer: `${listed} redis`,
    friend: 'http tcp udp',
    scraper: 'metrics',
    stranger: '',
    outsider: '',
    outward: 'friend',
  })
  await passesHelmTest(t, ns)
  t.equal((await server.post('/bins', {})).status, 201, 'DNS and Redis are still in reach')
  t.equal((await server.request('/fleet/matrix')).json.status, 'ok')
})
