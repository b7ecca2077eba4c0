import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:https'
import t from 'tap'
import { authority, certificate } from '../../../support/certificates.js'
import { tempFile } from '../../../support/files.js'
import { http2Client } from '../../../support/http2-client.js'
import { httpServer, tcpServer } from '../../../support/servers.js'
import { serve } from '../../../support/service.js'

const SPIFFE_ID = 'spiffe://cluster.local/ns/a/sa/b'
const echoOf = async (answer) => JSON.parse((await answer).text)

t.test('HTTP/2 shows its pseudo-headers, split cookies and trailers', async (t) => {
  const { ports } = await serve(t, { H2C_PORT: '0' })
  const { session, call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  const stream = session.request(
    { ':method': 'PUT', ':path': '/echo?a=1', cookie: ['a=1', 'b=2'] },
    { waitForTrailers: true },
  )
  stream.on('wantTrailers', () => stream.sendTrailers({ sum: '1' })).end('hi')
  t.hasStrict(JSON.parse(Buffer.concat(await stream.toArray())), {
    protocol: 'HTTP/2',
    url: '/echo?a=1',
    client: { address: '127.0.0.1', port: session.socket.localPort },
    server: { port: ports.h2c },
    headers: { ':method': ['PUT'], ':scheme': ['http'], cookie: ['a=1', 'b=2'] },
    trailers: [['sum', '1']],
    body: 'hi',
    tls: null,
  })
  const headers = { 'x-set-set-cookie': ['a=1', 'b=2'], 'x-set-etag': ['"1"', '"2"'], 'x-set-te': 'x' }
  t.hasStrict(await call('/echo', { headers }), { status: 200, headers: { 'set-cookie': ['a=1', 'b=2'] } })
})

t.test('tls describes the connection and the client, on HTTP/2 and HTTP/1.1', async (t) => {
  const issuer = await authority()
  const client = await certificate({ subject: 'O=team, CN=b', names: ['b.test', SPIFFE_ID], issuer })
  const env = { HTTPS_PORT: '0', TLS_CLIENT_AUTH: 'request', TLS_CA_FILE: tempFile(t, issuer.cert) }
  const url = `https://127.0.0.1:${(await serve(t, env)).ports.https}`
  const options = { rejectUnauthorized: false, servername: 'front.test' }
  const tlsOf = async (identity) =>
    (await echoOf(http2Client(t, url, { ...options, ...identity }).call('/echo'))).tls

  const tls = await tlsOf(client)
  t.hasStrict(tls, {
    version: 'TLSv1.3',
    alpn: 'h2',
    sni: 'front.test',
    client_verified: true,
    client_error: null,
  })
  t.match(tls.cipher, /^TLS_/)
  t.hasStrict(tls.client_chain, [
    { subject: 'O=team, CN=b', issuer: issuer.subject, spiffe_id: SPIFFE_ID },
    { subject: issuer.subject, spiffe_id: null },
  ])
  t.strictSame(new X509Certificate(tls.client_chain[0].pem).raw, new X509Certificate(client.cert).raw)

  const [response] = await once(get(`${url}/echo`, { ...options, ...client, agent: false }), 'response')
  t.strictSame(JSON.parse(Buffer.concat(await response.toArray())).tls.client_chain, tls.client_chain)

  t.hasStrict(await tlsOf({}), { client_verified: null, client_error: null, client_chain: [] })
  t.hasStrict(
    await tlsOf(await certificate({ subject: '', names: [SPIFFE_ID], issuer: await authority('CN=other') })),
    {
      client_verified: false,
      client_error: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
      client_chain: [{ subject: '', spiffe_id: SPIFFE_ID }],
    },
  )
})

t.test('stubs answer over HTTP/2', async (t) => {
  const upstream = await httpServer(t, (request, response) =>
    response.setHeader('ETag', ['"1"', '"2"']).end(request.body),
  )
  const broken = await tcpServer(t, (socket) =>
    socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n')),
  )
  const STUB = `/body hi\n/none 204\n/file @${tempFile(t, 'content')}\n/proxy-to -> ${upstream.url}\n/broken -> http://${broken.address}`
  const { ports, logged } = await serve(t, { H2C_PORT: '0', STUB })
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  for (const [path, status, text] of [
    ['/body', 200, 'hi'],
    ['/none', 204, ''],
    ['/file', 200, 'content'],
    ['/proxy-to', 200, ''],
  ]) {
    t.hasStrict(await call(path), { status, text }, path)
    t.hasStrict(await call(path, { method: 'HEAD' }), { status, text: '' }, `HEAD ${path}`)
  }
  t.notOk(upstream.requests[0].headers['transfer-encoding'], 'a GET stays without a body')
  t.equal((await call('/proxy-to', { body: 'sent', headers: { cookie: ['a=1', 'b=2'] } })).text, 'sent')
  t.ok(upstream.requests.at(-1).rawHeaders.includes('a=1; b=2'))
  await t.rejects(call('/broken'), /INTERNAL_ERROR/)
  await logged({ stub: '/broken', status: 502 })
})
