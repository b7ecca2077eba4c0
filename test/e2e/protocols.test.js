import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import t from 'tap'
import { tempDir, tempFile } from '../support/files.js'
import { documentedProto } from '../support/grpc.js'
import { serveProcess } from '../support/process.js'
import { attempt, run } from './support/tools.js'

const PORTS = { HTTPS_PORT: '0', H2C_PORT: '0', GRPC_PORT: '0', POD_NAME: 'a' }
const CURL = ['-sS', '--noproxy', '*', '--max-time', '60']

t.test('curl and nghttp, on each port and version', async (t) => {
  const { ports, child, exited } = await serveProcess(t, { ...PORTS, MAX_BODY_SIZE: '2MiB' })
  const at = (name) => `${name === 'https' ? name : 'http'}://127.0.0.1:${ports[name]}`
  const body = randomBytes(2 ** 21)
  const dir = tempDir(t, { body, large: Buffer.alloc(2 ** 23) })
  const upload = (file, ...args) => {
    const options = ['-k', '--data-binary', `@${file}`, '-o', 'out', '-w', '%{http_version} %{http_code}']
    return run(t, 'curl', [...CURL, ...options, ...args], { cwd: dir })
  }
  for (const [name, flag, version] of [
    ['https', '--http2', '2'],
    ['https', '--http1.1', '1.1'],
    ['h2c', '--http2-prior-knowledge', '2'],
    ['h2c', '--http2', '1.1'],
    ['http', '--http2', '1.1'],
  ]) {
    t.equal(await upload('body', flag, `${at(name)}/mirror`), `${version} 200`, `${name} ${flag}`)
    t.ok(readFileSync(join(dir, 'out')).equals(body))
    t.equal(
      await upload('body', flag, '-XGET', `${at(name)}/headers`),
      `${version} 200`,
      'with the body unread',
    )
    t.equal(await upload('large', flag, `${at(name)}/mirror`), `${version} 413`)
  }

  const slowly = ['--http2-prior-knowledge', '--limit-rate', '350k']
  t.equal(
    await upload('body', ...slowly, '-XGET', `${at('h2c')}/headers`),
    '2 200',
    'a slow upload is not reset',
  )

  const repeats = ['-H', 'etag: 1', '-H', 'etag: 2', '-H', 'x-a: 1', '-H', 'x-a: 2']
  for (const name of ['h2c', 'https']) {
    const frames = await run(t, 'nghttp', ['-v', ...repeats, `${at(name)}/mirror`])
    t.match(frames, /recv \(stream_id=\d+\) etag: 1, 2\n/)
    t.match(frames, /recv \(stream_id=\d+\) x-a: 1\n.*x-a: 2\n/)
    const many = await run(t, 'nghttp', ['-ns', '-m', '200', `${at(name)}/bytes/100KiB`])
    t.equal(many.match(/ 200 +100K /g).length, 200)
  }
  const events = await run(t, 'curl', [
    ...CURL,
    '-kN',
    '--compressed',
    `${at('https')}/sse?interval=10ms&count=2`,
  ])
  t.match(events, /id: 1\n.*id: 2\n/s)
  child.kill('SIGTERM')
  t.strictSame([(await exited).code, (await exited).stderr], [0, ''])
})

t.test('certificates from openssl, checked by openssl and curl', async (t) => {
  const cwd = tempDir(t)
  const make = (name, ...args) => {
    const files = ['-keyout', `${name}.key`, '-out', `${name}.crt`]
    return run(
      t,
      'openssl',
      ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', `/CN=${name}`, ...files, ...args],
      { cwd },
    )
  }
  const signed = (issuer) => ['-CA', `${issuer}.crt`, '-CAkey', `${issuer}.key`]
  await make('root')
  await make('middle', ...signed('root'))
  await make('server', ...signed('middle'), '-addext', 'subjectAltName=IP:127.0.0.1')
  await make('client', ...signed('root'), '-addext', 'subjectAltName=URI:spiffe://cluster.test/sa/web')
  const chain = ['server.crt', 'middle.crt'].map((name) => readFileSync(join(cwd, name))).join('')
  const { ports, logged } = await serveProcess(t, {
    HTTPS_PORT: '0',
    TLS_CERT_FILE: tempFile(t, chain),
    TLS_KEY_FILE: join(cwd, 'server.key'),
    TLS_CA_FILE: join(cwd, 'root.crt'),
    TLS_CLIENT_AUTH: 'require',
  })
  const address = `127.0.0.1:${ports.https}`

  for (const version of ['-tls1_2', '-tls1_3']) {
    const identity = ['-cert', 'client.crt', '-key', 'client.key', '-CAfile', 'root.crt']
    const args = ['s_client', '-connect', address, version, '-alpn', 'http/1.1', '-ign_eof', ...identity]
    const said = await run(t, 'openssl', args, { cwd, input: 'GET / HTTP/1.1\r\nConnection: close\r\n\r\n' })
    t.match(said, /ALPN protocol: http\/1.1.*Verify return code: 0.*infrabin is running/s, version)
  }
  const curl = (...args) => attempt(t, 'curl', [...CURL, ...args, `https://${address}/echo`], { cwd })
  t.match(await curl('--cacert', 'root.crt', '--cert', 'client.crt', '--key', 'client.key'), {
    code: 0,
    stdout: /spiffe:\/\/cluster.test\/sa\/web/,
  })
  t.not((await curl('--cacert', 'root.crt')).code, 0)
  await logged(/the client sent no certificate/)
  t.equal((await curl()).code, 60)
  await logged(/the client refused our certificate/)
})

t.test('grpc-health-probe and grpcurl', async (t) => {
  const { ports, post } = await serveProcess(t, PORTS)
  const address = `127.0.0.1:${ports.grpc}`
  const patient = ['-connect-timeout', '30s', '-rpc-timeout', '30s']
  const probe = async (service) =>
    (await attempt(t, 'grpc-health-probe', ['-addr', address, '-service', service, ...patient])).code
  await post('/healthcheck/readiness/fail')
  t.strictSame(
    [await probe('liveness'), await probe('readiness'), await probe(''), await probe('other')],
    [0, 4, 4, 3],
  )

  const grpcurl = (...args) => run(t, 'grpcurl', ['-plaintext', ...args])
  t.equal(await grpcurl(address, 'list'), 'grpc.health.v1.Health\ninfrabin.v1.Echo\n')
  const answer = await grpcurl(
    '-H',
    'x-team: blue',
    '-d',
    '{"message":"hi"}',
    address,
    'infrabin.v1.Echo/Unary',
  )
  t.match(JSON.parse(answer), { message: 'hi', pod: 'a' })
  t.match(answer, /"x-team",\s+"value": "blue"/)
  t.match(await grpcurl('-d', '{} {} {}', address, 'infrabin.v1.Echo/BidiStream'), /"sequence": 3/)
  await t.rejects(
    grpcurl('-d', '{"status":"NOT_FOUND"}', address, 'infrabin.v1.Echo/Unary'),
    /Code: NotFound/,
  )

  const proto = documentedProto(t)
  const words = (text) =>
    text
      .replace(/\/\/.*/g, '')
      .split(/\s+/)
      .join(' ')
  for (const name of ['Echo', 'EchoRequest', 'EchoResponse', 'Header', 'Status']) {
    const symbol = ['describe', `infrabin.v1.${name}`]
    const documented = await grpcurl('-import-path', dirname(proto), '-proto', basename(proto), ...symbol)
    t.equal(
      words(await grpcurl(address, ...symbol)),
      words(documented),
      `reflection and the manual agree on ${name}`,
    )
  }
})
