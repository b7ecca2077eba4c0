import t from 'tap'
import { hosts } from './support/namespaces.js'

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
