import fc from 'fast-check'
import t from 'tap'
import { parseProxyTrust } from '../../../dist/lib/proxy-trust.js'
import { neverCrashes } from '../../support/properties.js'
import { serve } from '../../support/service.js'

t.test('TRUST_PROXY decides how far back the forwarded addresses count', async (t) => {
  const headers = { 'x-forwarded-for': ['192.0.2.1, 192.0.2.2', '10.0.0.1'] }
  for (const [TRUST_PROXY, expected] of [
    ['', '127.0.0.1'],
    ['0', '127.0.0.1'],
    ['TRUE', '192.0.2.1'],
    ['1', '10.0.0.1'],
    ['2', '192.0.2.2'],
    ['9', '192.0.2.1'],
    ['127.0.0.1, 10.0.0.0/8 fd00::/8', '192.0.2.2'],
    ['10.0.0.0/8', '127.0.0.1'],
  ]) {
    const answer = await (await serve(t, { TRUST_PROXY })).request('/ip', { headers })
    t.strictSame(
      [answer.text, answer.headers['content-type']],
      [expected, 'text/plain; charset=utf-8'],
      TRUST_PROXY,
    )
  }
})

t.test('the answer is always an address', async (t) => {
  const { request } = await serve(t, { TRUST_PROXY: 'true' })
  for (const [headers, expected] of [
    [{ 'x-forwarded-for': '192.0.2.1:4711' }, '192.0.2.1'],
    [{ 'x-forwarded-for': '::ffff:192.0.2.1' }, '192.0.2.1'],
    [{ 'x-forwarded-for': '"<b>, 192.0.2.1' }, '192.0.2.1'],
    [{ 'x-forwarded-for': 'unknown' }, '127.0.0.1'],
    [{ forwarded: 'for="[2001:db8::1]:80";proto=https, for=10.0.0.1' }, '2001:db8::1'],
    [{ 'x-real-ip': '192.0.2.9' }, '192.0.2.9'],
  ])
    t.equal((await request('/ip', { headers })).text, expected)
})

t.test('a bad TRUST_PROXY stops the start', async (t) => {
  await t.rejects(serve(t, { TRUST_PROXY: '10.0.0.0/33' }), /TRUST_PROXY: "10.0.0.0\/33" is not/)
  const pieces = fc.array(fc.constantFrom('10.0.0.1', '::', 'fe80::1', '%a', '/', '8', '129', ',', 'true'))
  neverCrashes(t, 'any text', pieces, (each) => parseProxyTrust(each.join(''))('::1', 0))
})
