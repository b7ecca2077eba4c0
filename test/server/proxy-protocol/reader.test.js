import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { call, rawCall, rawSocket } from '../../support/client.js'
import { grpcClients, unary } from '../../support/grpc.js'
import { http2Client } from '../../support/http2-client.js'
import { tcpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const PORTS = { HTTPS_PORT: '0', H2C_PORT: '0', GRPC_PORT: '0', TCP_PORT: '0' }
const V1 = 'PROXY TCP4 192.0.2.1 192.0.2.2 1234 80\r\n'
const V2 = Buffer.from('0d0a0d0a000d0a515549540a2111000cc0000201c000020204d20050', 'hex').toString('latin1')
const ANY = { rejectUnauthorized: false }
const get = (path, headers = '') => `GET ${path} HTTP/1.1\r\nConnection: close\r\n${headers}\r\n`

/** A port that passes each connection on, with the header in the same packet as its first bytes. */
async function behindProxy(t, port, header) {
  const front = await tcpServer(t, (client) => {
    client.allowHalfOpen = true
    client.once('data', (first) => {
      const upstream = connect(port, '127.0.0.1').on('error', () => client.destroy())
      upstream.write(Buffer.concat([Buffer.from(header, 'latin1'), first]))
      client.pipe(upstream).pipe(client)
    })
  })
  return front.port
}

t.test('every TCP port reads both versions', async (t) => {
  const { ports } = await serve(t, { ...PORTS, PROXY_PROTOCOL: 'required' })
  for (const [i, header] of [V1, V2].entries()) {
    const front = (name) => behindProxy(t, ports[name], header)
    const url = async (name) => `${name === 'https' ? name : 'http'}://127.0.0.1:${await front(name)}`
    const answers = [
      ...['http', 'h2c', 'https'].map(async (name) => call(`${await url(name)}/echo`, ANY)),
      ...['h2c', 'https'].map(async (name) => http2Client(t, await url(name), ANY).call('/echo')),
    ]
    for (const { text } of await Promise.all(answers)) {
      t.hasStrict(JSON.parse(text), {
        client: { address: '127.0.0.1' },
        proxy_protocol: { version: i + 1, source: { address: '192.0.2.1', port: 1234 } },
      })
    }
    t.equal((await unary(grpcClients(t, await front('grpc')).echo, 'Unary', {})).code, 'OK')
    t.equal(
      String(
        await connect(await front('tcp'), '127.0.0.1')
          .end('hello')
          .toArray(),
      ),
      'hello',
    )
  }
})

t.test('a header may come a byte at a time, and the wait for it is bounded', async (t) => {
  const { port } = await serve(t, { PROXY_PROTOCOL: 'optional' })
  for (const header of [V1, V2]) {
    const socket = (await rawSocket(port)).setNoDelay()
    for (const byte of header) await sleep(1, socket.write(byte, 'latin1'))
    socket.write(get('/echo', 'Accept: text/plain\r\n'))
    t.match(await socket.ended, /PROXY v\d claims 192.0.2.1:1234 to 192.0.2.2:80/)
  }
  t.match(await rawCall(port, `PROXY TCP4 a b 1 2\r\n${get('/')}`), {
    status: 400,
    body: /PROXY_PROTOCOL.*not an address/,
  })
  t.match(await rawCall(port, V1 + V1 + get('/')), { status: 400, body: /a second PROXY/ })

  const brief = await serve(t, { PROXY_PROTOCOL: 'optional', HEADERS_TIMEOUT: '500ms' })
  const [part, rest, none] = await Promise.all(
    ['PROXY TCP4 1', `${V1}GET /`, ''].map((bytes) => rawCall(brief.port, bytes)),
  )
  t.match(part, { status: 408, body: /PROXY header.*HEADERS_TIMEOUT/ })
  t.match(rest, { status: 408, body: /request headers/ })
  t.equal(none.head, '')
})

t.test('off: the 400 names the setting, and the TCP echo sends the header back', async (t) => {
  const { ports } = await serve(t, PORTS)
  for (const header of [V1, V2]) {
    for (const name of ['http', 'https', 'h2c', 'grpc'])
      t.match(
        await rawCall(ports[name], header + get('/')),
        { status: 400, body: /PROXY_PROTOCOL is off/ },
        name,
      )
  }
  t.equal(String(await connect(ports.tcp, '127.0.0.1').end(V1).toArray()), V1)
})

t.test('optional: what only begins like a header is served', async (t) => {
  const { ports, request } = await serve(t, { ...PORTS, PROXY_PROTOCOL: 'optional' })
  const { json } = await request('/echo', { method: 'PROPFIND' })
  t.strictSame([json.method, json.proxy_protocol], ['PROPFIND', undefined])
  t.equal(String(await connect(ports.tcp, '127.0.0.1').end('PRO').toArray()), 'PRO')
  const typed = await rawSocket(ports.tcp)
  typed.write('\r\n')
  t.equal(await until(typed.received), '\r\n')
  typed.destroy()
})

t.test('required: probes, scrapes and other pods need no header, and the rest is told', async (t) => {
  const peer = await serve(t, { ...PORTS, PROXY_PROTOCOL: 'required', POD_NAME: 'b' })
  const { ports, request, logged } = peer
  t.match(await request('/echo'), { status: 400, text: /PROXY_PROTOCOL is required/ })
  t.equal((await request('/faults')).status, 400)
  for (const path of ['/healthcheck/liveness', '/metrics']) {
    t.equal((await request(path)).status, 200)
    t.equal((await call(`https://127.0.0.1:${ports.https}${path}`, ANY)).status, 200)
  }
  const { echo, health } = grpcClients(t, ports.grpc)
  t.equal((await unary(health, 'Check', {})).code, 'OK')
  t.match(await unary(echo, 'Unary', {}), { code: 'FAILED_PRECONDITION', details: /PROXY_PROTOCOL/ })
  t.equal((await rawCall(ports.tcp, 'hello')).head, '')
  await logged(/TCP_PORT.*PROXY_PROTOCOL/)

  const env = {
    PROXY_PROTOCOL: 'required',
    POD_NAME: 'a',
    PEERS: `127.0.0.1:${peer.port}`,
    UPSTREAMS: peer.url,
  }
  const pod = await serve(t, env)
  t.hasStrict((await pod.request('/fleet/all/headers')).json, { succeeded: 2, failed: 0 })
  t.equal((await pod.request('/fleet/matrix')).json.status, 'ok')
  t.equal(JSON.parse((await rawCall(pod.port, V1 + get('/call'))).body).status, 'ok')
})

t.test('TRUST_PROXY decides whether /ip believes it, as the nearest hop', async (t) => {
  const forwarded = get('/ip', 'X-Forwarded-For: 198.51.100.7\r\n')
  for (const [TRUST_PROXY, header, wanted] of [
    ['false', V1, '127.0.0.1'],
    ['10.0.0.0/8', V1, '127.0.0.1'],
    ['127.0.0.1', V2, '192.0.2.1'],
    ['1', V1, '192.0.2.1'],
    ['2', V1, '198.51.100.7'],
    ['1', 'PROXY UNKNOWN\r\n', '198.51.100.7'],
  ]) {
    const { port } = await serve(t, { PROXY_PROTOCOL: 'optional', TRUST_PROXY })
    t.equal((await rawCall(port, header + forwarded)).body, wanted, TRUST_PROXY)
  }
})

t.test('connections that wait for a header do not hold up a drain', async (t) => {
  const { ports, service } = await serve(t, { ...PORTS, PROXY_PROTOCOL: 'required', SHUTDOWN_TIMEOUT: '1h' })
  const sockets = await Promise.all(Object.values(ports).map(rawSocket))
  await service.stop()
  t.strictSame(await Promise.all(sockets.map(({ ended }) => ended)), Array(5).fill(''))
})
