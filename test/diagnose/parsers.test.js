import fc from 'fast-check'
import t from 'tap'
import { parseDnsName, reverseName } from '../../dist/diagnose/dns-names.js'
import { excerptOf, protocolOf } from '../../dist/diagnose/first-bytes.js'
import { parseDiagnoseTarget } from '../../dist/diagnose/target.js'
import { parseCertificates } from '../../dist/lib/certificates.js'
import { prefersText } from '../../dist/plugins/network/diagnose.js'
import { authority, indented } from '../support/certificates.js'
import { holds, neverCrashes } from '../support/properties.js'

const piece = fc.constantFrom(
  'http://',
  'https://',
  'tls://',
  'tcp://',
  ':',
  '80',
  '0',
  '[',
  ']',
  '::1',
  '@',
  '/',
  '.',
  'a',
  '%',
  'é',
)
const text = fc.string({ unit: fc.oneof(piece, piece, fc.string({ unit: 'binary', maxLength: 1 })) })

t.test('targets', async (t) => {
  const forms = {
    ' DB.test:5432 ': ['tcp', 'db.test', 5432],
    'TLS://[::1]:443/': ['tls', '::1', 443],
    'https://café.test./a': ['https', 'xn--caf-dma.test.', 443],
    'http://my_svc': ['http', 'my_svc', 80],
  }
  for (const [input, expected] of Object.entries(forms)) {
    const { protocol, host, port } = parseDiagnoseTarget(input)
    t.strictSame([protocol, host, port], expected, input)
  }
  neverCrashes(t, 'any text is a target or a 400', text, parseDiagnoseTarget)
  const endpoint = fc.tuple(
    fc.constantFrom('tcp', 'tls', 'http', 'https'),
    fc.domain(),
    fc.integer({ min: 1, max: 65535 }),
  )
  holds(
    t,
    'the parts come back',
    endpoint.filter(([, host]) => !host.includes('xn--')),
    ([protocol, host, port]) => {
      const target = parseDiagnoseTarget(`${protocol}://${host}:${port}`)
      return target.protocol === protocol && target.host === host && target.port === port
    },
  )
})

t.test('names', async (t) => {
  neverCrashes(t, 'any text is a name or a 400', text, parseDnsName)
  holds(t, 'a reverse name is a name', fc.oneof(fc.ipV4(), fc.ipV6()), (address) =>
    [6, 34].includes(parseDnsName(reverseName(address)).split('.').length),
  )
})

t.test('certificates', async (t) => {
  const { cert, key } = await authority()
  t.equal(parseCertificates(`# a bundle\r\n${cert}${key}${indented(cert)}`).length, 2)
  const cut = fc
    .tuple(fc.nat(cert.length), fc.string())
    .map(([at, junk]) => cert.slice(0, at) + junk + cert.slice(at + 1))
  neverCrashes(t, 'damage is a 400', cut, parseCertificates)
})

t.test("a server's bytes, and a client's Accept", async (t) => {
  holds(t, 'any bytes give text without escapes', fc.uint8Array({ maxLength: 600 }), (array) => {
    const bytes = Buffer.from(array)
    return protocolOf(bytes) !== undefined && !/(?![\t\r\n])\p{Cc}/u.test(excerptOf(bytes))
  })
  t.equal(excerptOf(Buffer.from(`a${'é'.repeat(300)}`)), `a${'é'.repeat(255)}`)
  t.equal(protocolOf(Buffer.from('J\0\0\0\n8.4.0\0')), 'MySQL')
  holds(t, 'JSON stays first', fc.string(), (rest) => !prefersText(`application/json,${rest}`))
})
