import t from 'tap'
import { hosts } from './support/namespaces.js'

const [host] = hosts(t, 1)
host.ip(
  'link set eth0 mtu 1450',
  'route add default via 192.0.2.253 metric 200',
  'route add default via 192.0.2.254 metric 100',
  'route add default via 2001:db8::fe',
  'route add 198.51.100.0/24 via 192.0.2.9 mtu 1300',
  'route add blackhole 203.0.113.0/25',
  'link add down0 type veth peer name bare0',
  'address add 203.0.113.129/25 dev down0',
  'link set bare0 up',
)
const withIp = await host.serve()
const withoutIp = await host.serve({ PORT: '8081', PATH: '/nowhere' })

const brief = (routes) =>
  routes
    .filter(({ destination }) => destination !== 'fe80::/64')
    .map((route) => Object.values(route).join('|'))

for (const [source, { request }] of Object.entries({ ip: withIp, proc: withoutIp })) {
  t.test(`/routes from ${source}`, async (t) => {
    const { json } = await request('/routes')
    t.hasStrict(json, { source, gateway: '192.0.2.254', gateway6: '2001:db8::fe' })
    t.strictSame(brief(json.routes), [
      '4|0.0.0.0/0|unicast|192.0.2.254|eth0|100|1450',
      '4|0.0.0.0/0|unicast|192.0.2.253|eth0|200|1450',
      '4|192.0.2.0/24|unicast||eth0|0|1450',
      `4|198.51.100.0/24|unicast|192.0.2.9|eth0|0|${source === 'ip' ? 1300 : 1450}`,
      `4|203.0.113.0/25|${source === 'ip' ? 'blackhole' : 'unreachable'}|||0|`,
      '6|2001:db8::/64|unicast||eth0|256|1450',
      '6|::/0|unicast|2001:db8::fe|eth0|1024|1450',
    ])
    t.hasStrict(json.interfaces, {
      lo: { mtu: 65536, up: true },
      eth0: { mtu: 1450, up: true },
      down0: { mtu: 1500, up: false },
      bare0: { mtu: 1500, up: false },
    })
  })
}

t.test('/networks lists an interface that is down, and one without IPv4', async (t) => {
  const { json } = await withIp.request('/networks')
  t.strictSame(json.eth0, [{ addr: host.address, netmask: '255.255.255.0', broadcast: '192.0.2.255' }])
  t.strictSame(json.down0, [
    { addr: '203.0.113.129', netmask: '255.255.255.128', broadcast: '203.0.113.255' },
  ])
  t.strictSame(json.bare0, { message: 'AF_INET data missing' })
  t.strictSame(Object.keys((await withoutIp.request('/networks')).json), Object.keys(json))
})

t.test('a pod without a default route has no gateway', async (t) => {
  const { request } = await hosts(t, 1)[0].serve()
  t.hasStrict((await request('/routes')).json, { gateway: null, gateway6: null })
})
