import t from 'tap'
import { diagnoser, failsWith } from '../support/diagnose.js'
import { dnsServer } from '../support/dns-server.js'
import { CLOSED_PORT, httpServer, tcpServer } from '../support/servers.js'
import { until } from '../support/until.js'

const { diagnose } = await diagnoser(t)

t.test('an open port is sent nothing, and is closed again', async (t) => {
  const received = []
  const { address, sockets } = await tcpServer(t, (socket) =>
    socket.on('data', (chunk) => received.push(chunk)),
  )
  const result = await diagnose(address)
  t.hasStrict(result, { status: 'ok', failed_at: null, cause: null, hint: null, protocol: 'tcp' })
  t.match(result.addresses, [
    { tcp: { status: 'ok', local_address: /^127.0.0.1:\d+$/ }, tls: null, http: null },
  ])
  await until(() => sockets.size === 0)
  t.strictSame(received, [])
  t.equal((await diagnose(address, { linger: 60, timeout: 1 })).status, 'ok', 'the deadline is not a close')
})

t.test('a closed port', async (t) => {
  const result = await diagnose(`https://backend.test:${CLOSED_PORT}`)
  failsWith(t, result, 'tcp', 'connection_refused', /Loopback is this pod itself/)
  t.hasStrict(result, {
    code: 'ECONNREFUSED',
    dns: { source: 'hosts' },
    addresses: [{ tcp: { status: 'error' } }],
  })
})

t.test('a port that accepts and then closes, as a sidecar does', async (t) => {
  for (const close of ['end', 'destroy', 'resetAndDestroy']) {
    const { address } = await tcpServer(t, (socket) => socket[close]())
    const result = await diagnose(address, { linger: 20 })
    failsWith(t, result, 'tcp', 'closed_after_connect', /sidecar/)
    t.equal(result.addresses[0].tcp.status, 'error')
    for (const scheme of ['http', 'https', 'tls']) {
      t.match(
        await diagnose(`${scheme}://${address}`),
        { cause: 'closed_after_connect', hint: /sidecar/ },
        scheme,
      )
    }
  }
})

t.test('a server that speaks first works, even if it then closes', async (t) => {
  const { address } = await tcpServer(t, (socket) => socket.end('SSH-2.0-Test\r\n'))
  t.hasStrict(await diagnose(`tcp://${address}`, { linger: 20 }), {
    status: 'ok',
    addresses: [{ speaks: 'SSH', tcp: { greeting: 'SSH-2.0-Test\r\n' } }],
  })
})

t.test('every address is tried, and the failure that got furthest leads', async (t) => {
  const { port } = await httpServer(t)
  await httpServer(t, (_request, response) => response.writeHead(500).end(), { host: '127.0.0.3', port })
  const dns = await dnsServer(t, {
    'some.test': { A: ['127.0.0.2', '127.0.0.1'] },
    'none.test': { A: ['127.0.0.2', '127.0.0.3'] },
  })
  const ask = (name) => diagnose(`http://${name}:${port}`, { nameservers: [dns.address] })
  const some = await ask('some.test')
  t.hasStrict(some, { status: 'partial', failed_at: 'tcp', cause: 'connection_refused' })
  t.strictSame(Object.fromEntries(some.addresses.map(({ address, status }) => [address, status])), {
    '127.0.0.1': 'ok',
    '127.0.0.2': 'error',
  })
  failsWith(t, await ask('none.test'), 'http', 'http_error', /application/)
})

t.test('an address that hangs does not hold up the others', async (t) => {
  const { port } = await httpServer(t)
  await tcpServer(t, () => {}, { host: '127.0.0.2', port })
  const dns = await dnsServer(t, { 'a.test': { A: ['127.0.0.2', '127.0.0.1'] } })
  const result = await diagnose(`http://a.test:${port}`, { nameservers: [dns.address], timeout: 2 })
  t.hasStrict(result, { status: 'partial', cause: 'response_timeout' })
})
