import { connect } from 'node:net'
import t from 'tap'
import { certificate } from '../support/certificates.js'
import { call } from '../support/client.js'
import { tempFile } from '../support/files.js'
import { serveProcess, start } from '../support/process.js'
import { freePort } from '../support/servers.js'
import { until } from '../support/until.js'
import { run, tool } from './support/tools.js'

const PORTS = { HTTPS_PORT: '0', H2C_PORT: '0', GRPC_PORT: '0', TCP_PORT: '0' }
const CLIENT = '127.0.0.5'

/** HAProxy with one TCP listener for each of `[port, server options, bind options]`. Resolves to their ports. */
async function haproxy(t, routes) {
  const fronts = {}
  let config = 'defaults\n mode tcp\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n'
  for (const [name, [port, options, bind = '']] of Object.entries(routes)) {
    fronts[name] = await freePort()
    config += `listen ${name}\n bind 127.0.0.1:${fronts[name]} ${bind}\n server pod 127.0.0.1:${port} ${options}\n`
  }
  start(t, tool('haproxy'), ['-db', '-f', tempFile(t, config, 'haproxy.cfg')])
  const isUp = (port) =>
    new Promise((resolve) => {
      const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () =>
        resolve(false),
      )
    })
  for (const port of Object.values(fronts)) await until(() => isUp(port))
  return fronts
}

const curl = (t, ...args) => run(t, 'curl', ['-sSk', '--noproxy', '*', '--interface', CLIENT, ...args])

for (const [version, option] of [
  [1, 'send-proxy'],
  [2, 'send-proxy-v2'],
]) {
  t.test(`HAProxy's ${option}, on every port`, async (t) => {
    const { ports } = await serveProcess(t, { ...PORTS, PROXY_PROTOCOL: 'required', TRUST_PROXY: '1' })
    const routes = Object.entries(ports).map(([name, port]) => [name, [port, `${option} check inter 100`]])
    const fronts = await haproxy(t, Object.fromEntries(routes))
    for (const [name, flag] of [
      ['http', '--http1.1'],
      ['https', '--http1.1'],
      ['https', '--http2'],
      ['h2c', '--http2-prior-knowledge'],
    ]) {
      const url = `${name === 'https' ? name : 'http'}://127.0.0.1:${fronts[name]}`
      t.hasStrict(JSON.parse(await curl(t, flag, `${url}/echo`)), {
        client: { address: '127.0.0.1' },
        proxy_protocol: { version, source: { address: CLIENT }, destination: { port: fronts[name] } },
      })
      t.equal(await curl(t, flag, `${url}/ip`), CLIENT)
    }
    const echo = [
      '-plaintext',
      '-d',
      '{"message": "hi"}',
      `127.0.0.1:${fronts.grpc}`,
      'infrabin.v1.Echo/Unary',
    ]
    t.equal(JSON.parse(await run(t, 'grpcurl', echo)).message, 'hi')
    t.equal(String(await connect(fronts.tcp, '127.0.0.1').end('hello').toArray()), 'hello')
    await t.resolves(
      run(t, 'grpc-health-probe', [
        '-addr',
        `127.0.0.1:${ports.grpc}`,
        '-connect-timeout',
        '30s',
        '-rpc-timeout',
        '30s',
      ]),
    )
  })
}

t.test("HAProxy's TLVs, and its header on a pod that expects none", async (t) => {
  const [on, off] = [await serveProcess(t, { PROXY_PROTOCOL: 'optional' }), await serveProcess(t)]
  const { cert, key } = await certificate()
  const fronts = await haproxy(t, {
    on: [
      on.port,
      'send-proxy-v2-ssl proxy-v2-options authority,crc32c',
      `ssl crt ${tempFile(t, cert + key, 'tls.pem')}`,
    ],
    off: [off.port, 'send-proxy-v2'],
  })
  const { json } = await call(`https://127.0.0.1:${fronts.on}/echo`, { ca: cert, servername: 'backend.test' })
  const texts = Object.fromEntries(json.proxy_protocol.tlvs.map(({ name, text }) => [name, text]))
  t.hasStrict(texts, { authority: 'backend.test', ssl_version: 'TLSv1.3' })
  t.ok('crc32c' in texts)
  t.match(await curl(t, `http://127.0.0.1:${fronts.off}/echo`), /PROXY_PROTOCOL is off/)
})
