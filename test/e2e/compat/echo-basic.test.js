import t from 'tap'
import { certificate } from '../../support/certificates.js'
import { call } from '../../support/client.js'
import { tempFile } from '../../support/files.js'
import { http2Client } from '../../support/http2-client.js'
import { freePort } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { compare } from './compare.js'
import { realProgram } from './programs.js'

const POD = { COMPAT: 'echo-basic', POD_NAME: 'backend-1', NAMESPACE: 'shop', SERVICE_NAME: 'backend' }
const RETRY = '/retry/a?uuid=one&succeedAfter=2&responseCode=503&delayRetry=5ms'

/** Each has a port of its own. */
const withoutPort = (seen) => JSON.parse(JSON.stringify(seen).replace(/(httpPort\\?": ?\\?")\d+/, '$1'))

t.test('COMPAT=echo-basic answers as the real program does', async (t) => {
  const { cert, key } = await certificate()
  const [certFile, keyFile] = [tempFile(t, cert), tempFile(t, key)]
  const HTTPS_PORT = String(await freePort())
  const theirs = await realProgram(t, 'echo-basic', {
    ...POD,
    HTTPS_PORT,
    TLS_SERVER_CERT: certFile,
    TLS_SERVER_PRIVKEY: keyFile,
  })
  const { url: ours, ports } = await serve(t, {
    ...POD,
    HTTPS_PORT: '0',
    TLS_CERT_FILE: certFile,
    TLS_KEY_FILE: keyFile,
  })

  const cases = [
    ['/get?a=1', 'text', { headers: { 'x-k8s': ['1', '2'], x_under: '3', 'user-agent': 'curl' } }],
    ...['/', '/headers', '/echo', '/delay/9', '/a//b/', '/%C3%A9', '/?delay=10ms', '/ip'].map((path) => [
      path,
    ]),
    ['/post', 'json', { body: Buffer.from([0xff, 0]), method: 'PUT' }],
    ['/post', 'json', { body: 'a', headers: { 'transfer-encoding': 'chunked' } }],
    ['/get', 'json', { method: 'OPTIONS' }],
    ['/get', 'size', { method: 'HEAD' }],
    ['/get', 'json', { headers: { 'x-echo-set-header': ['X-A:1, X-B:http://a:1', 'X-A: 2'] } }],
    ['/health', 'text'],
    ...['/status/200', '/status/302', '/status/503'].map((path) => [path, 'text']),
    ...['/status/teapot', '/status/200/more', '/retry/a', '/retry/a?uuid=1'].map((path) => [path, 'status']),
    [RETRY, 'text'],
    [RETRY, 'text'],
    [RETRY],
    [RETRY],
  ]
  await compare(t, { theirs, ours }, cases, withoutPort)
  for (const url of [theirs, ours])
    await t.rejects(call(`${url}/retry/a?uuid=two&succeedAfter=1`), { code: 'ECONNRESET' })

  const overTls = async (port) => {
    const options = { ca: cert, servername: 'backend.test', ciphers: 'TLS_AES_128_GCM_SHA256' }
    const headers = { ':authority': 'backend.test', cookie: ['a=1', 'b=2'] }
    const { text } = await http2Client(t, `https://127.0.0.1:${port}`, options).call('/get', { headers })
    return withoutPort(JSON.parse(text))
  }
  const real = await until(() => overTls(HTTPS_PORT).catch(() => undefined), 'its TLS port')
  t.hasStrict(real, { proto: 'HTTP/2.0', tls: { serverName: 'backend.test' } })
  t.strictSame(await overTls(ports.https), real, 'HTTP/2 over TLS')
})
