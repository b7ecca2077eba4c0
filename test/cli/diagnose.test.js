import t from 'tap'
import { authority, certificate } from '../support/certificates.js'
import { dnsServer } from '../support/dns-server.js'
import { savedForms, tempFile } from '../support/files.js'
import { infrabin } from '../support/process.js'
import { httpServer } from '../support/servers.js'

const diagnose = (t, args, env) =>
  infrabin(t, ['diagnose', ...args], { DIAGNOSE_TIMEOUT: '30s', ...env }).exited

t.test('it exits with 0 only when every address works', async (t) => {
  const { port, url, requests } = await httpServer(t)
  const dns = await dnsServer(t, { 'a.test': { A: ['127.0.0.1', '127.0.0.2'] } })
  const good = await diagnose(t, [url, '-X', 'POST', '-H', 'A: 1', '-H', 'A:2'], { PORT: 'not ours' })
  t.match(good, { code: 0, stdout: / OK .*http +ok .*200 OK/s, stderr: /^$/ })
  t.notMatch(good.stdout, '\x1b', 'a pipe gets no colour')
  t.hasStrict(requests, [{ method: 'POST', headers: { a: '1, 2' } }])
  t.match(await diagnose(t, ['--nameservers', dns.address, `http://a.test:${port}`]), {
    code: 1,
    stdout: /PARTIAL/,
  })
  t.match(await diagnose(t, ['127.0.0.1:9']), { code: 1, stdout: /Cause +connection_refused.*\nHint /s })
  const denied = await diagnose(t, [url, '--json'], { EGRESS_DENY: '127.0.0.1' })
  t.strictSame([denied.code, JSON.parse(denied.stdout).cause], [1, 'egress_denied'])
})

t.test('certificates come from files, however they were saved', async (t) => {
  const issuer = await authority()
  const { cert, key } = await certificate({ issuer })
  const { url } = await httpServer(t, undefined, { tls: { cert, key, ca: issuer.cert, requestCert: true } })
  const files = [
    ['--ca', savedForms(issuer.cert)['UTF-16 LE']],
    ['--cert', savedForms(cert)['BOM and CRLF']],
    ['--key', savedForms(key)['trailing spaces']],
  ]
  const flags = files.flatMap(([flag, content]) => [flag, tempFile(t, content)])
  t.match(await diagnose(t, [url, ...flags]), { code: 0, stdout: /verified, mutual/ })
})

t.test('a mistake in the command exits with 2', async (t) => {
  const cases = [
    [[], /takes one TARGET, but got 0/],
    [['web'], /not a target/],
    [['127.0.0.1:9', '--nope'], /--nope.*--help/],
    [['http://127.0.0.1:9', '-H', 'x'], /Name: value/],
    [['https://127.0.0.1:9', '--ca', '/no/such.pem'], /--ca: .*no such file/],
  ]
  for (const [args, stderr] of cases) t.match(await diagnose(t, args), { code: 2, stdout: /^$/, stderr })
  t.match(await diagnose(t, ['--help']), { code: 0, stdout: /^Usage: infrabin diagnose/ })
})
