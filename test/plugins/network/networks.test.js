import { networkInterfaces } from 'node:os'
import t from 'tap'
import { parseIpAddr } from '../../../dist/plugins/network/interfaces.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'

const [loopback] = Object.entries(networkInterfaces()).find(([, list]) =>
  list.some(({ address }) => address === '127.0.0.1'),
)
const LOOPBACK = { addr: '127.0.0.1', netmask: '255.0.0.0', peer: '127.0.0.1' }

t.test('interfaces by name, with or without the ip program', async (t) => {
  for (const { request } of [await serve(t), await serveProcess(t, { PATH: '/nowhere' })]) {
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
