import { join } from 'node:path'
import t from 'tap'
import { authority, certificate } from '../support/certificates.js'
import { diagnoser, failsWith, warnsOf } from '../support/diagnose.js'
import { tempDir } from '../support/files.js'
import { infrabin, start } from '../support/process.js'
import { CLOSED_PORT, freePort } from '../support/servers.js'
import { until } from '../support/until.js'
import { tool } from './support/tools.js'

const pod = await diagnoser(t)
const { diagnose } = pod
const issuer = await authority()
const ca = issuer.cert
const { cert, key } = await certificate({ issuer })
const FILES = { 'both.pem': cert + key, 'ca.pem': ca }

async function freePorts(count) {
  const ports = new Set()
  while (ports.size < count) ports.add(await freePort())
  return [...ports]
}

const listens = (port) =>
  until(async () => (await diagnose(`127.0.0.1:${port}`, { linger: 0 })).cause !== 'connection_refused')

t.test('HAProxy and the PROXY protocol', async (t) => {
  const [expecting, expectingTls, plain, plainTls] = await freePorts(4)
  const config = `
defaults
  mode http
  timeout client 30s
frontend all
  bind [::1]:${expecting} accept-proxy
  bind 127.0.0.1:${expecting} accept-proxy
  bind 127.0.0.1:${expectingTls} accept-proxy ssl crt both.pem alpn h2,http/1.1
  bind 127.0.0.1:${plain}
  bind 127.0.0.1:${plainTls} ssl crt both.pem
  http-request return status 200 hdr x-seen "%[fc_rcvd_proxy] %[src] %[src_port] %[dst_port]"
`
  start(t, tool('haproxy'), ['-f', 'config'], { cwd: tempDir(t, { ...FILES, config }) })
  await listens(plainTls)

  for (const [target, options] of [
    [`http://127.0.0.1:${expecting}`],
    [`http://[::1]:${expecting}`],
    [`http://127.0.0.1:${expecting}`, { http2: true }],
    [`https://127.0.0.1:${expectingTls}`, { ca }],
    [`https://127.0.0.1:${expectingTls}`, { ca, http2: true }],
  ]) {
    failsWith(t, await diagnose(target, options), 'tcp', 'proxy_protocol_required', /expects a PROXY/)
    for (const proxy_protocol of [1, 2]) {
      const { port, addresses } = await diagnose(target, { ...options, proxy_protocol })
      const [{ address, tcp, http }] = addresses
      t.equal(http.headers['x-seen'], `1 ${address} ${tcp.local_address.split(':').at(-1)} ${port}`)
    }
  }
  for (const proxy_protocol of [1, 2]) {
    for (const target of [`http://127.0.0.1:${plain}`, `https://127.0.0.1:${plainTls}`]) {
      const result = await diagnose(target, { proxy_protocol, insecure: true })
      failsWith(t, result, 'tcp', 'proxy_protocol_rejected', /does not take/)
    }
  }
  const command = [
    'diagnose',
    `127.0.0.1:${expecting}/a`,
    '--proxy-protocol',
    '2',
    '--http2',
    '--timeout',
    '30',
  ]
  t.match(await infrabin(t, command).exited, { code: 0, stdout: /HTTP\/2, 200/ })
})

t.test('nginx', async (t) => {
  const [mutual, expecting, front] = await freePorts(3)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path .;`)
  const config = `
daemon off; master_process off; pid pid; events {}
http {
  access_log off; ${temporary.join(' ')}
  server {
    listen 127.0.0.1:${mutual} ssl;
    ssl_certificate both.pem; ssl_certificate_key both.pem;
    ssl_client_certificate ca.pem; ssl_verify_client on;
    location / { proxy_pass ${pod.url}; }
  }
  server { listen 127.0.0.1:${expecting} proxy_protocol; return 204; }
  server {
    listen 127.0.0.1:${front};
    location / { proxy_pass ${pod.url}; }
    location /down { proxy_pass http://127.0.0.1:${CLOSED_PORT}; }
  }
}`
  const dir = tempDir(t, { ...FILES, config })
  start(t, tool('nginx'), ['-p', dir, '-e', 'stderr', '-c', join(dir, 'config')])
  await listens(front)

  const ask = (identity) =>
    diagnose(`https://127.0.0.1:${mutual}/headers`, { ca, cert: identity?.cert, key: identity?.key })
  warnsOf(t, await ask({ cert, key }), [])
  failsWith(t, await ask(), 'tls', 'client_cert_required', /mutual TLS/)
  const stranger = await certificate({ issuer: await authority('CN=another') })
  failsWith(t, await ask(stranger), 'tls', 'client_cert_rejected', /refused the certificate/)

  failsWith(t, await diagnose(`http://127.0.0.1:${expecting}`), 'tcp', 'proxy_protocol_required', /PROXY/)
  failsWith(
    t,
    await diagnose(`127.0.0.1:${front}/down`),
    'http',
    'http_error',
    /nginx's own.*backend refused/,
  )
  failsWith(
    t,
    await diagnose(`127.0.0.1:${front}/status/503`),
    'http',
    'http_error',
    /pod .* answered this itself/,
  )
  failsWith(t, await diagnose(`ws://127.0.0.1:${front}/ws`), 'http', 'upgrade_failed', /nginx must be told/)
})
