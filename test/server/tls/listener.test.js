import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { renameSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import t from 'tap'
import { authority, certificate, indented } from '../../support/certificates.js'
import { call, rawCall, rawSocket } from '../../support/client.js'
import { savedForms, tempDir, tempFile } from '../../support/files.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const ANY = { rejectUnauthorized: false }

async function https(t, env) {
  const pod = await serve(t, { HTTPS_PORT: '0', ...env })
  const url = `https://127.0.0.1:${pod.ports.https}`
  const served = async () => {
    const socket = connect(pod.ports.https, '127.0.0.1', ANY)
    await once(socket, 'secureConnect')
    const pem = socket.getPeerX509Certificate().toString()
    socket.destroy()
    return new X509Certificate(pem)
  }
  return { ...pod, httpsUrl: url, served, get: ({ cert, key } = {}) => call(url, { ...ANY, cert, key }) }
}

function files(t, { cert, key }) {
  return { TLS_CERT_FILE: tempFile(t, cert), TLS_KEY_FILE: tempFile(t, key) }
}

t.test('without files, a self-signed certificate for the names of the pod', async (t) => {
  const { served, httpsUrl, logged, metric } = await https(t, { POD_NAME: 'pod-a', POD_IP: '10.1.2.3' })
  const own = await served()
  t.match(own.subjectAltName, /DNS:localhost.*DNS:pod-a.*10\.1\.2\.3/)
  t.equal((await call(httpsUrl, { ca: own.toString() })).status, 200)
  t.match(await logged(/self-signed/), { sha256: own.fingerprint256 })
  t.equal(await metric('infrabin_tls_certificate_expiry_timestamp_seconds'), Date.parse(own.validTo) / 1000)
})

t.test("a Secret's symlink swap rotates the pair, and a broken pair keeps the old", async (t) => {
  const [one, two] = [await certificate({ subject: 'CN=one' }), await certificate({ subject: 'CN=two' })]
  const dir = tempDir(t, {
    'one/tls.crt': one.cert,
    'one/tls.key': one.key,
    'broken/tls.crt': two.cert,
    'broken/tls.key': one.key,
    'two/tls.crt': two.cert,
    'two/tls.key': two.key,
  })
  const swap = (version) => {
    symlinkSync(version, join(dir, '..data_tmp'))
    renameSync(join(dir, '..data_tmp'), join(dir, '..data'))
  }
  swap('one')
  for (const name of ['tls.crt', 'tls.key']) symlinkSync(`..data/${name}`, join(dir, name))
  const env = { TLS_CERT_FILE: join(dir, 'tls.crt'), TLS_KEY_FILE: join(dir, 'tls.key') }
  const { served, logged, httpsUrl } = await https(t, env)
  const early = http2Client(t, httpsUrl, ANY)
  await early.call('/')

  swap('broken')
  t.match(await logged(/is not the key of.*last good version/), { level: 'error' })
  t.equal((await served()).subject, 'CN=one')
  swap('two')
  await until(async () => (await served()).subject === 'CN=two')
  t.equal((await early.call('/')).status, 200, 'an open connection stays')
})

t.test('TLS_CLIENT_AUTH', async (t) => {
  const [ours, theirs] = [await authority(), await authority('CN=another')]
  const [known, stranger] = [await certificate({ issuer: ours }), await certificate({ issuer: theirs })]
  const dir = tempDir(t, { ca: ours.cert, next: theirs.cert })
  const TLS_CA_FILE = join(dir, 'ca')

  const asking = await https(t, { TLS_CLIENT_AUTH: 'request', TLS_CA_FILE })
  for (const client of [known, stranger, undefined]) t.equal((await asking.get(client)).status, 200)

  const { get, logged, metric } = await https(t, { TLS_CLIENT_AUTH: 'require', TLS_CA_FILE })
  t.equal((await get(known)).status, 200)
  await t.rejects(get())
  t.match(await logged(/the client sent no certificate/), { client: '127.0.0.1' })
  await t.rejects(get(stranger))
  t.match(await logged(/TLS_CA_FILE does not vouch.*UNABLE_TO/), { client: '127.0.0.1' })
  await t.rejects(get(await certificate({ issuer: ours, days: -1 })))
  await logged(/CERT_HAS_EXPIRED/)
  t.equal(await metric('infrabin_tls_handshake_failures_total'), 3)

  renameSync(join(dir, 'next'), TLS_CA_FILE)
  await logged(/TLS files: reloaded/)
  t.equal((await get(stranger)).status, 200)
  await t.rejects(get(known))
})

t.test('files are read however they were saved', async (t) => {
  const { cert, key } = await certificate({ subject: 'CN=saved' })
  const forms = { ...savedForms(key + cert), indented: indented(key + cert) }
  for (const [form, both] of Object.entries(forms)) {
    const { served } = await https(t, files(t, { cert: both, key: both }))
    t.equal((await served()).subject, 'CN=saved', form)
  }
})

t.test('bad TLS settings stop the start, and name the variable', async (t) => {
  const { cert, key } = await certificate()
  const cases = [
    [{ TLS_CERT_FILE: 'x' }, /^TLS_KEY_FILE: it must be set/],
    [{ TLS_CLIENT_AUTH: 'require' }, /^TLS_CA_FILE: /],
    [{ TLS_CERT_FILE: '/no/such', TLS_KEY_FILE: '/no/such' }, /^TLS_CERT_FILE: .*no such file/],
    [files(t, { cert: key, key: cert }), /^TLS_CERT_FILE: .*no PEM certificate/],
    [files(t, { cert: cert + cert.slice(0, 200), key }), /^TLS_CERT_FILE: certificate 2 .*cut short/],
    [files(t, { cert: new X509Certificate(cert).raw, key }), /^TLS_CERT_FILE: .*convert a DER/],
    [files(t, { cert, key: cert }), /^TLS_KEY_FILE: .*no whole PEM private key/],
    [files(t, { cert, key: key.replaceAll('PRIVATE', 'ENCRYPTED PRIVATE') }), /^TLS_KEY_FILE: .*passphrase/],
    [{ TLS_CLIENT_AUTH: 'request', TLS_CA_FILE: tempFile(t, '') }, /^TLS_CA_FILE: .*no PEM certificate/],
  ]
  for (const [env, problem] of cases) await t.rejects(https(t, env), { problems: [problem] })
  t.ok(await (await serve(t, { TLS_CLIENT_AUTH: 'require' })).logged(/nothing without HTTPS_PORT/))
})

t.test('an expired certificate is served, with a warning', async (t) => {
  const { get, logged } = await https(t, files(t, await certificate({ days: -1 })))
  t.equal((await get()).status, 200)
  t.match(await logged(/has expired/), { level: 'warn' })
})

t.test('plain HTTP is told so, and slow starts end at HEADERS_TIMEOUT', async (t) => {
  const { ports, logged } = await https(t, { HEADERS_TIMEOUT: '1s' })
  t.match(await rawCall(ports.https, 'GET / HTTP/1.1\r\n\r\n'), { status: 400, body: /use https:/ })
  const [silent, half] = [await rawSocket(ports.https), await rawSocket(ports.https)]
  half.write('\x16\x03')
  const slow = connect(ports.https, '127.0.0.1', ANY)
  slow.write('GET / HT')
  t.match(Buffer.concat(await slow.toArray()).toString(), /^HTTP\/1.1 408/)
  await Promise.all([silent.ended, half.ended, logged(/handshake failed.*HEADERS_TIMEOUT/)])
})
