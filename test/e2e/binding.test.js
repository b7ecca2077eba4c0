import t from 'tap'
import { until } from '../support/until.js'
import { hosts, SUBNET, SUBNET6 } from './support/namespaces.js'

t.test('with HOST unset, the server answers on IPv4 and IPv6', async (t) => {
  const [server, client] = hosts(t, 2)
  await server.serve()
  t.equal((await client.call(`http://${server.address}:8080/headers`)).json.origin, client.address)
  t.equal((await client.call(`http://[${server.address6}]:8080/headers`)).json.origin, client.address6)
})

t.test('it still starts where IPv6 is disabled', async (t) => {
  const [server, client] = hosts(t, 2)
  await server.run('sh', ['-c', 'echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6'])
  const { request } = await server.serve()
  t.strictSame((await request('/network/lo?family=6')).json, { lo: { message: 'AF_INET6 data missing' } })
  t.equal((await client.call(`http://${server.address}:8080/headers`)).json.origin, client.address)
})

t.test('it is both families even where sockets default to IPv6 alone', async (t) => {
  const [server, client] = hosts(t, 2)
  await server.run('sh', ['-c', 'echo 1 > /proc/sys/net/ipv6/bindv6only'])
  await server.serve()
  t.equal((await client.call(`http://${server.address}:8080/`)).status, 200)
  await server.filter({ input: ['tcp dport 8080 reject with tcp reset'] })
  await t.rejects(
    client.call(`http://${server.address}:8080/`),
    /exited with 7/,
    'the call crosses the bridge',
  )
})

t.test('the UDP echo answers from the address that was called', async (t) => {
  const [server, client] = hosts(t, 2)
  server.ip(`addr add ${SUBNET}.101/24 dev eth0`, `addr add ${SUBNET6}:101/64 dev eth0 nodad`)
  await server.serve({ UDP_PORT: '7000' })
  const script = `const host = process.argv[1]
    const socket = require('dgram').createSocket(host.includes(':') ? 'udp6' : 'udp4')
    socket.on('message', (_, from) => { console.log(from.address); process.exit() }).send('x', 7000, host)
    setTimeout(process.exit, 10000)`
  const source = async (from, address) => (await from.node(['-e', script, address]).exited).stdout.trim()
  for (const address of [server.address, `${SUBNET}.101`, server.address6, `${SUBNET6}:101`])
    t.equal(await source(client, address), address)
  t.equal(await source(server, '127.0.0.2'), '127.0.0.2')

  server.ip(`addr add ${SUBNET}.102/24 dev eth0`)
  t.ok(
    await until(async () => (await source(client, `${SUBNET}.102`)) === `${SUBNET}.102`),
    'one added later',
  )
  const second = await server.infrabin([], { HOST: '', UDP_PORT: '7000' }).exited
  t.match(second, { code: 1, stderr: /UDP_PORT: .*in use/ })
})
