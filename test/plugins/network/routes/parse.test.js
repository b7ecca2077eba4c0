import fc from 'fast-check'
import t from 'tap'
import {
  parseIpLinks,
  parseIpRoutes,
  parseProcRoutes,
  parseProcRoutes6,
} from '../../../../dist/plugins/network/routes/parse.js'
import { holds } from '../../../support/properties.js'

const brief = (routes) => routes.map((route) => Object.values(route).slice(1).join('|'))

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

t.test('properties', async (t) => {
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
