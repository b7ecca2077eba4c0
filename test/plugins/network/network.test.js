import { networkInterfaces } from 'node:os'
import fc from 'fast-check'
import t from 'tap'
import { parseIpAddr } from '../../../dist/plugins/network/networks.js'
import {
  parseIpLinks,
  parseIpRoutes,
  parseProcRoutes,
  parseProcRoutes6,
} from '../../../dist/plugins/network/routes.js'
import { dnsServer } from '../../support/dns-server.js'
import { serveProcess } from '../../support/process.js'
import { holds } from '../../support/properties.js'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'

const withoutIp = await serveProcess(t, { PATH: '/nowhere' })

const ZONE = {
  'name.test': { A: ['127.0.0.2'] },
  'empty.test': {},
  'broken.test': 'SERVFAIL',
  'private.test': 'REFUSED',
  'slow.test': 'SILENT',
}

t.test('the defaults come from settings, and any HTTP status counts as reachable', async (t) => {
  const [dns, web] = [
    await dnsServer(t, ZONE),
    await httpServer(t, (_request, response) => response.writeHead(500).end()),
  ]
  const { request } = await serve(t, {
    CONNECTIVITY_NAMESERVERS: dns.address,
    CONNECTIVITY_EGRESS_URL: web.url,
  })
  for (const [method, path] of [
    ['GET', '/connectivity'],
    ['POST', '/connectivity'],
    ['POST', '/status'],
  ]) {
    const { json } = await request(path, { method })
    t.hasStrict(
      json,
      { dns: { status: 'ok', addresses: ['127.0.0.2'] }, egress: { status: 'ok', status_code: 500 } },
      `${method} ${path}`,
    )
  }
})

t.test('DNS that fails', async (t) => {
  const { post } = await serve(t)
  t.jobs = 2

  t.test('each way that DNS fails is told apart', async (t) => {
    const dns = await dnsServer(t, ZONE)
    const cases = [
      [{ query: 'gone.test' }, 'NXDOMAIN', 'ENOTFOUND'],
      [{ query: 'empty.test' }, 'NoAnswer', 'ENODATA'],
      [{ query: 'broken.test' }, 'NoNameservers', 'ESERVFAIL'],
      [{ query: 'private.test' }, 'NoNameservers', 'EREFUSED'],
      [{ query: 'slow.test' }, 'Timeout', 'ETIMEOUT'],
      [{ nameservers: ['127.0.0.1:9'] }, 'NoNameservers', 'ECONNREFUSED'],
      [{ nameservers: [] }, 'NoNameservers', 'ENOSERVER'],
      [{ query: 'a..b' }, 'NXDOMAIN', 'EBADNAME'],
    ]
    for (const [body, reason, code] of cases) {
      const { status, json } = await post('/connectivity', { nameservers: [dns.address], ...body })
      t.match([status, json.dns], [200, { status: 'error', reason, code, detail: /nameserver/ }], code)
    }
  })

  t.test('a silent first server leaves time for the second', async (t) => {
    const nameservers = [(await dnsServer(t, {}, 'SILENT')).address, (await dnsServer(t, ZONE)).address]
    t.hasStrict((await post('/connectivity', { nameservers })).json.dns, {
      status: 'ok',
      nameserver: nameservers[1],
    })
  })
})

t.test('nameservers must be a list of addresses', async (t) => {
  const { post } = await serve(t)
  t.match(await post('/connectivity', { nameservers: {} }), {
    status: 400,
    text: /nameservers: must be a list/,
  })
  t.match(await post('/connectivity', { nameservers: ['dns.test'] }), {
    status: 400,
    text: /nameservers\[0\]: .*not an IP/,
  })
})

t.test("a caller's nameserver and URL pass the egress policy", async (t) => {
  const [dns, web] = [await dnsServer(t, ZONE), await httpServer(t)]
  const { post } = await serve(t, { EGRESS_DENY: '127.0.0.0/8' })
  const { json } = await post('/connectivity', { nameservers: [dns.address], egress_url: web.url })
  t.hasStrict(json, { dns: { reason: 'EgressDenied' }, egress: { reason: 'EgressDenied' } })
  t.strictSame([dns.questions, web.requests], [[], []])
})

const [loopback] = Object.entries(networkInterfaces()).find(([, list]) =>
  list.some(({ address }) => address === '127.0.0.1'),
)
const LOOPBACK = { addr: '127.0.0.1', netmask: '255.0.0.0', peer: '127.0.0.1' }

t.test('interfaces by name, with or without the ip program', async (t) => {
  for (const { request } of [await serve(t), withoutIp]) {
    t.strictSame((await request('/networks')).json[loopback][0], LOOPBACK)
    t.strictSame(Object.keys((await request(`/network/${loopback}`)).json), [loopback])
  }
})

t.test('family chooses the addresses', async (t) => {
  const { request } = await serve(t)
  const shown = async (family) =>
    [(await request(`/networks?family=${family}`)).json[loopback]].flat().flatMap(({ addr }) => addr ?? [])
  const real = (family) =>
    networkInterfaces()
      [loopback].filter((each) => each.family === family)
      .map(({ address }) => address)
  t.strictSame(await shown('6'), real('IPv6'))
  t.strictSame(await shown('all'), [...real('IPv4'), ...real('IPv6')])
  t.match(await request('/networks?family=5'), { status: 400, text: /family: must be/ })
})

t.test('an unknown interface', async (t) => {
  const { status, json } = await (await serve(t)).request('/network/constructor')
  t.strictSame([status, json], [404, { message: 'interface constructor not available' }])
})

t.test('peers and broadcast addresses are taken as ip reports them', async (t) => {
  const output = [
    '2: eth0    inet 10.0.0.5/24 metric 100 brd 10.0.0.127 scope global eth0\\       valid_lft forever',
    '3: tun0    inet 10.8.0.6 peer 10.8.0.5/32 scope global tun0',
  ]
  t.strictSame(parseIpAddr(output.join('\n')), [
    ['eth0', { addr: '10.0.0.5', netmask: '255.255.255.0', broadcast: '10.0.0.127' }],
    ['tun0', { addr: '10.8.0.6', netmask: '255.255.255.255', peer: '10.8.0.5' }],
  ])
})

const brief = (routes) => routes.map((route) => Object.values(route).slice(1).join('|'))

t.test('/routes, with or without the ip program', { skip: process.platform !== 'linux' }, async (t) => {
  for (const { request } of [await serve(t), withoutIp]) {
    const { status, json } = await request('/routes')
    t.equal(status, 200)
    t.type(json.routes, Array)
    t.ok(loopback in json.interfaces)
  }
  t.equal((await withoutIp.request('/routes')).json.source, 'proc')
})

t.test('ip route', async (t) => {
  const output = [
    'default via 10.0.0.1 dev eth0 proto dhcp metric 100 mtu lock 1450 ',
    '10.0.0.1 dev eth0 scope link ',
    'blackhole 10.9.0.0/24 proto bird ',
    '10.8.0.0/16 metric 5 \\\tnexthop via 10.0.0.2 dev eth0 weight 1 \\\tnexthop via inet6 fe80::1 dev eth1 weight 1 ',
    'multicast 224.0.0.0/4 dev eth0',
    'Warning: not a route',
  ]
  t.strictSame(brief(parseIpRoutes(output.join('\n'), 4)), [
    '0.0.0.0/0|unicast|10.0.0.1|eth0|100|1450',
    '10.0.0.1/32|unicast||eth0|0|',
    '10.9.0.0/24|blackhole|||0|',
    '10.8.0.0/16|unicast|10.0.0.2|eth0|5|',
    '10.8.0.0/16|unicast|fe80::1|eth1|5|',
  ])
  t.strictSame(brief(parseIpRoutes('unreachable default dev lo metric 9\nface::/16 dev eth0 metric 1', 6)), [
    '::/0|unreachable|||9|',
    'face::/16|unicast||eth0|1|',
  ])
})

t.test('ip link', async (t) => {
  const output =
    '2: eth0@if7: <BROADCAST,UP,LOWER_UP> mtu 1450 qdisc noqueue\n3: eth1: <NO-CARRIER,UP> mtu 9000'
  t.strictSame(parseIpLinks(output), [
    ['eth0', { mtu: 1450, up: true }],
    ['eth1', { mtu: 9000, up: false }],
  ])
})

t.test('properties of the route parsers', async (t) => {
  holds(
    t,
    'both sources give the same route',
    fc.tuple(fc.ipV4(), fc.nat(32), fc.nat()),
    ([address, bits, metric]) => {
      const hex = (number) => Buffer.from(Uint32Array.of(number).buffer).toString('hex').toUpperCase()
      const to = hex(address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0))
      const line = ['eth0', to, hex(0), '0001', 0, 0, metric, hex(2 ** 32 - 2 ** (32 - bits)), 0].join('\t')
      const fromIp = parseIpRoutes(`${address}/${bits} dev eth0 metric ${metric}`, 4)
      return fromIp.length === 1 && JSON.stringify(parseProcRoutes(line)) === JSON.stringify(fromIp)
    },
  )
  const word = fc.constantFrom(
    'default',
    'via',
    'dev',
    'nexthop',
    'mtu',
    '::',
    '0',
    'FFFFFFFF',
    'f'.repeat(32),
    '\t',
    '\n',
    ' ',
  )
  holds(
    t,
    'no text breaks a parser',
    fc.string({ unit: fc.oneof(word, fc.string()), maxLength: 40 }),
    (text) =>
      [parseIpRoutes(text, 4), parseProcRoutes(text), parseProcRoutes6(text), parseIpLinks(text)].every(
        Array.isArray,
      ),
  )
})
