import t from 'tap'
import { waterfall } from '../../dist/diagnose/waterfall.js'
import { paintFor } from '../../dist/lib/terminal.js'
import { certificate } from '../support/certificates.js'
import { diagnoser } from '../support/diagnose.js'
import { dnsServer } from '../support/dns-server.js'
import { httpServer } from '../support/servers.js'

const { diagnose } = await diagnoser(t)

t.test('bars stand where their phases ran', async (t) => {
  const { port } = await httpServer(t)
  const dns = await dnsServer(t, { 'a.test': { A: ['127.0.0.1', '127.0.0.2'] } })
  const result = await diagnose(`http://a.test:${port}`, { nameservers: [dns.address] })
  const [good, bad] = result.addresses
  Object.assign(result.dns, { start_ms: 0, duration_ms: 600 })
  Object.assign(good.tcp, { start_ms: 600, duration_ms: 0.2 })
  Object.assign(good.http, { start_ms: 600.2, duration_ms: 1799.8 })
  Object.assign(bad.tcp, { start_ms: 600, duration_ms: 300 })

  const lines = waterfall(result).split('\n')
  t.match(lines[0], /^http:\/\/a.test:\d+\/ {2}PARTIAL: 1 of 2 addresses work/)
  t.strictSame(
    lines.slice(2, 10).map((line) => line.slice(0, 47)),
    [
      '                     0                    2.40s',
      'dns    ok      600ms |██████                  |',
      '                     |                        |',
      '127.0.0.1',
      '  tcp  ok      0.2ms |      █                 |',
      '  http ok      1.80s |      ██████████████████|',
      '127.0.0.2  connection_refused',
      '  tcp  FAIL    300ms |      ▒▒▒               |',
    ],
  )
  t.equal(lines.filter((line) => /^(Cause|Hint) /.test(line)).length, 2, 'one cause is explained once')
  t.ok(lines.every((line) => line.length <= 100))
  t.match(waterfall(result, paintFor({ isTTY: true }, {})), '\x1b[31mFAIL\x1b[0m')
})

t.test("a server's text cannot drive the terminal or forge a line", async (t) => {
  const { cert, key } = await certificate({ subject: 'CN=a\u202eb' })
  const hostile = (_request, response) =>
    response.writeHead(500, { server: 'x\x9b2J' }).end('\x1b]0;x\x07\nHint     forged')
  const { url } = await httpServer(t, hostile, { tls: { cert, key } })
  const text = waterfall(await diagnose(url, { insecure: true }))
  t.notMatch(text.replaceAll('\n', ''), /[\p{Cc}\p{Cf}]/u)
  t.notMatch(text, /^Hint +forged/m)
  t.match(text, 'x\\u009b2J')
})
