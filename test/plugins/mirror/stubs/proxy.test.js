import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import t from 'tap'
import { PathPattern, segmentsOf } from '../../../../dist/plugins/mirror/stubs/path-pattern.js'
import { parseUpstream } from '../../../../dist/plugins/mirror/stubs/upstream.js'
import { authority, certificate, indented } from '../../../support/certificates.js'
import { rawSocket } from '../../../support/client.js'
import { tempDir, tempFile } from '../../../support/files.js'
import { neverCrashes } from '../../../support/properties.js'
import { CLOSED_PORT, httpServer, listen, tcpServer } from '../../../support/servers.js'
import { serve } from '../../../support/service.js'
import { until } from '../../../support/until.js'

const proxyTo = (t, proxy, env) => serve(t, { STUBS: JSON.stringify([{ path: '/api/*', proxy }]), ...env })

// Some of these mostly wait, and others run meanwhile.
t.jobs = 2

t.test('bytes and headers pass unchanged both ways, whatever the egress policy says', async (t) => {
  const [sent, packed] = [randomBytes(500_000), gzipSync(randomBytes(500_000))]
  const upstream = await httpServer(t, (_request, response) => {
    const headers = {
      'Content-Encoding': 'gzip',
      'Set-Cookie': ['a=1', 'b=2'],
      Location: '/x',
      'X-Infrabin-Pod': 'b',
    }
    response.writeHead(302, { ...headers, 'Content-Length': packed.length }).end(packed)
  })
  const proxy = { url: `${upstream.url}/v1/{*}?key=1`, headers: { 'X-Added': 'ours' } }
  const { request } = await proxyTo(t, proxy, { EGRESS_DENY: '127.0.0.0/8', POD_NAME: 'a' })
  const headers = { 'X-Twice': ['1', '2'], 'x-added': 'theirs', connection: 'close, x-hop', 'x-hop': '1' }
  const answer = await request('/api/a%2Fb/?q=%20&q', { method: 'PATCH', body: sent, headers })

  t.ok(answer.body.equals(packed) && upstream.requests[0].body.equals(sent))
  t.equal(answer.status, 302)
  t.hasStrict(answer.headers, {
    'set-cookie': ['a=1', 'b=2'],
    'content-length': String(packed.length),
    'content-type': undefined,
    'x-infrabin-pod': 'a',
    'content-security-policy': 'sandbox',
  })
  const [{ method, url, headers: arrived }] = upstream.requests
  t.strictSame([method, url], ['PATCH', '/v1/a%2Fb/?key=1&q=%20&q'])
  t.hasStrict(arrived, {
    host: upstream.address,
    'x-twice': '1, 2',
    'x-added': 'ours',
    'x-hop': undefined,
    via: '1.1 infrabin',
  })
})

t.test("the path is passed only on request, and cannot leave the upstream's", async (t) => {
  const upstream = await httpServer(t)
  await (await proxyTo(t, `${upstream.url}/fixed`)).request('/api/a?b')
  const { request } = await proxyTo(t, { url: `${upstream.url}/v1/`, pass_path: true })
  await request('/api//other.test/@x..y')
  for (const rest of ['..', '../x', '%2e%2E/x', '..%2fx', '%252e%252e/x', 'a\\..\\x', '..;/x', '%ff'])
    t.equal((await request(`/api/${rest}`)).status, 400, rest)
  t.strictSame(
    upstream.requests.map(({ url }) => url),
    ['/fixed?b', '/v1/api//other.test/@x..y'],
  )

  const pattern = new PathPattern('/*')
  const { target } = parseUpstream('http://backend.test/v1/{*}', pattern, '.')
  const paths = fc.array(
    fc.constantFrom('/', '.', '%2e', '%2f', '\\', '%5c', '%25', '2e', '@', '#', 'a', '\t'),
  )
  neverCrashes(t, 'any path', paths, (pieces) => {
    const path = `/${pieces.join('')}`
    const sent = target(path, pattern.match(segmentsOf(path)))
    for (const reading of [sent, decodeURIComponent(sent)]) {
      const { href } = new URL(reading, 'http://backend.test')
      if (!href.startsWith('http://backend.test/v1/')) throw new Error(`${path} reached ${href}`)
    }
  })
})

t.test('both bodies stream, and a client that leaves closes the upstream connection', async (t) => {
  const upstream = await listen(
    t,
    createServer((request, response) => request.pipe(response)),
  )
  const { port, logged } = await proxyTo(t, `http://${upstream.address}`)
  const socket = await rawSocket(port)
  socket.write('POST /api HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n')
  await until(() => socket.received().includes('first'))
  socket.destroy()
  await until(() => upstream.sockets.size === 0)
  t.match(await logged({ stub: '/api/*' }), { status: 499 })
})

t.test('a failed upstream is a 502 or 504 with the cause', async (t) => {
  const refused = await proxyTo(t, `http://127.0.0.1:${CLOSED_PORT}`)
  t.match(
    await refused.request('/api', { body: randomBytes(1_000_000), headers: { connection: 'keep-alive' } }),
    {
      status: 502,
      json: { message: /refused the connection/, reason: 'ConnectionError', code: 'ECONNREFUSED' },
    },
  )
  const silent = await tcpServer(t, () => {})
  const waiting = await proxyTo(t, { url: `http://${silent.address}`, timeout: '100ms' })
  t.match(await waiting.request('/api'), { status: 504, text: /within 100ms/ })
  const odd = await tcpServer(t, (socket) => socket.end('HTTP/1.1 999 Odd\r\n\r\n'))
  t.match(await (await proxyTo(t, `http://${odd.address}`)).request('/api'), {
    status: 502,
    text: /answered 999/,
  })
})

t.test('an answer that breaks off, or falls silent, does not look complete', async (t) => {
  for (const [framing, finish, why] of [
    ['Transfer-Encoding: chunked\r\n\r\n1\r\nx\r\n', 'end', /closed the connection/],
    ['\r\nx', 'write', /nothing passed .* for 2s/],
  ]) {
    const upstream = await tcpServer(t, (socket) =>
      socket.once('data', () => socket[finish](`HTTP/1.1 200 OK\r\n${framing}`)),
    )
    const { request, logged } = await proxyTo(t, { url: `http://${upstream.address}`, timeout: 2 })
    await t.rejects(request('/api'), { code: 'ECONNRESET' })
    t.match(await logged({ stub: '/api/*' }), { status: 502, upstream_error: why })
  }
})

t.test('a stub that leads back to itself ends with 508', async (t) => {
  const STUBS_FILE = tempFile(t, '[]')
  const { request, url, logged } = await serve(t, { STUBS_FILE })
  writeFileSync(STUBS_FILE, `- {path: /loop, proxy: "${url}/loop"}`)
  await logged(/reloaded/)
  t.match(await request('/loop'), { status: 508, text: /leads back here/ })
})

t.test('a client certificate is presented, and rotates', async (t) => {
  const issuer = await authority()
  const [server, one, two] = await Promise.all(
    ['CN=s', 'CN=one', 'CN=two'].map((subject) => certificate({ subject, issuer })),
  )
  const tls = { ...server, ca: issuer.cert, requestCert: true }
  const upstream = await httpServer(
    t,
    ({ socket }, response) => response.end(socket.getPeerCertificate().subject.CN),
    { tls },
  )
  const dir = tempDir(t, { ca: indented(issuer.cert), cert: indented(one.cert), key: indented(one.key) })
  const files = { cert_file: join(dir, 'cert'), key_file: join(dir, 'key') }
  const { request } = await proxyTo(t, {
    url: upstream.url,
    ca_file: join(dir, 'ca'),
    server_name: 'backend.test',
    ...files,
  })
  t.equal((await request('/api')).text, 'one')
  writeFileSync(files.cert_file, two.cert)
  t.match(await request('/api'), { status: 502, text: /not a certificate for the key/ })
  writeFileSync(files.key_file, two.key)
  t.equal((await request('/api')).text, 'two')

  t.match(await (await proxyTo(t, { url: upstream.url, ...files })).request('/api'), {
    status: 502,
    json: { reason: 'SSLError' },
  })
  t.equal(
    (await (await proxyTo(t, { url: upstream.url, insecure: true, ...files })).request('/api')).text,
    'two',
  )
})

t.test('log: true records what passed, without credentials', async (t) => {
  const upstream = await httpServer(t, (_request, response) =>
    response.setHeader('Set-Cookie', 'id=hunter2').end('x'.repeat(5000)),
  )
  const { request, logged } = await proxyTo(t, { url: upstream.url, log: true })
  await request('/api?token=hunter2', { body: 'a\nb', headers: { authorization: 'Bearer hunter2' } })
  const line = await logged({ msg: 'proxied' })
  t.hasStrict(line, {
    request: { method: 'POST', body: 'a\nb', truncated: false },
    response: { status: 200, body: 'x'.repeat(4096), body_size: 5000, truncated: true },
  })
  t.notMatch(JSON.stringify(line), /hunter2/)
})

t.test("an upstream's error or redirect does not show the stub's credentials", async (t) => {
  const upstream = await httpServer(t, ({ url, headers }, response) => {
    const said = `no ${url} for ${headers.authorization}`
    const coding = headers['x-coding']
    response.writeHead(Number(headers['x-status']), {
      Location: url,
      ...(coding && { 'Content-Encoding': coding }),
    })
    if (coding) return response.end(gzipSync(said))
    for (const char of said) response.write(char)
    response.end()
  })
  const { request } = await proxyTo(t, {
    url: `${upstream.url}/?api_key=hunter2`,
    headers: { Authorization: 'Bearer sesame' },
  })
  const call = (status, coding = '', method = 'GET') =>
    request('/api/', { method, headers: { 'x-status': status, 'x-coding': coding } })
  const masked = {
    text: 'no /?api_key=******* for Bearer ******',
    headers: { location: '/?api_key=********' },
  }
  for (const [status, coding] of [[404], [302], [500, 'gzip']])
    t.hasStrict(await call(status, coding), { status, ...masked })
  t.hasStrict(await call(500, 'gzip', 'HEAD'), { status: 500, text: '' })
  t.match(await call(404, 'zstd'), { status: 404, text: /body is withheld/ })
})
