import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect } from 'node:net'
import fc from 'fast-check'
import t from 'tap'
import { mayLoop } from '../../../dist/server/raw/udp.js'
import { rawSocket } from '../../support/client.js'
import { SEEDED } from '../../support/properties.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

t.test('TCP returns every byte, also after the client has finished sending', async (t) => {
  const { ports, metric } = await serve(t, { TCP_PORT: '0' })
  const bytes = randomBytes(8 * 2 ** 20)
  t.ok(Buffer.concat(await connect(ports.tcp, '127.0.0.1').end(bytes).toArray()).equals(bytes))
  t.equal(await metric('infrabin_tcp_echoed_bytes_total'), bytes.length)
  t.equal(await metric('infrabin_connections_total{listener="tcp"}'), 1)

  const rude = await rawSocket(ports.tcp)
  rude.write('x')
  await until(() => rude.received() === 'x')
  rude.resetAndDestroy()
  await until(async () => (await metric('infrabin_connections_open{listener="tcp"}')) === 0)
})

t.test('TCP connections end at a drain, at KEEP_ALIVE_TIMEOUT and beyond MAX_CONNECTIONS', async (t) => {
  const { ports, service } = await serve(t, { TCP_PORT: '0', SHUTDOWN_TIMEOUT: '1h', MAX_CONNECTIONS: '1' })
  const [first, second] = [await rawSocket(ports.tcp), await rawSocket(ports.tcp)]
  await Promise.race([first.ended, second.ended])
  await Promise.all([service.stop(), first.ended, second.ended])
  const brief = await serve(t, { TCP_PORT: '0', KEEP_ALIVE_TIMEOUT: '100ms' })
  t.equal(await (await rawSocket(brief.ports.tcp)).ended, '')
})

t.test('UDP returns any datagram', async (t) => {
  const { ports, metric } = await serve(t, { UDP_PORT: '0' })
  const socket = createSocket('udp4')
  t.teardown(() => socket.close())
  const same = async (bytes) => {
    socket.send(bytes, ports.udp, '127.0.0.1')
    return (await once(socket, 'message'))[0].equals(bytes)
  }
  await fc.assert(fc.asyncProperty(fc.uint8Array(), same), { ...SEEDED, numRuns: 100 })
  t.ok(await same(Buffer.alloc(0)))
  t.ok(await same(randomBytes(9000)))
  t.equal(await metric('infrabin_udp_datagrams_total{result="echoed"}'), 102)
})

t.test('UDP does not answer what may be another server', async (t) => {
  t.strictSame(
    [0, 7, 1023, 7000, 1024, 40_000].map((port) => mayLoop(port, 7000)),
    [true, true, true, true, false, false],
  )
})

t.test('a port in use is named, and the others are given back', async (t) => {
  const all = { HTTPS_PORT: '0', H2C_PORT: '0', GRPC_PORT: '0', TCP_PORT: '0', UDP_PORT: '0' }
  const { ports } = await serve(t, all)
  const bound = () => process.getActiveResourcesInfo().filter((kind) => /TCPServer|UDP/.test(kind)).length
  const before = bound()
  for (const variable of Object.keys(all)) {
    const taken = String(ports[variable.split('_')[0].toLowerCase()])
    await t.rejects(serve(t, { ...all, [variable]: taken }), new RegExp(`${variable}: .*in use`))
  }
  await until(() => bound() <= before)
})
