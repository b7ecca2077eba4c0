import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import {
  describeBasicAuth,
  describeForwarded,
  describeJwt,
  describeTrace,
} from '../../../dist/core/describe/headers.js'
import { cookiePairs, headerLists, parameters, queryPairs } from '../../../dist/core/describe/parameters.js'
import { holds } from '../../support/properties.js'

const TRACE = '0af7651916cd43dd8448eb211c80319c'
const SPAN = 'b7ad6b7169203331'
const lists = (headers) => headerLists(Object.entries(headers))
const segment = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')

t.test('forwarded headers, with quoted commas and semicolons', async (t) => {
  const headers = headerLists([
    ['X-Forwarded-For', '192.0.2.1, 192.0.2.2'],
    ['x-forwarded-for', '192.0.2.3'],
    ['X-Forwarded-Proto', 'https'],
    ['Forwarded', 'For="[2001:db8::1]:80";proto=https, for=unknown'],
    [
      'X-Forwarded-Client-Cert',
      'By=spiffe://a/b;Hash=ab;Cert="A%0AB";Subject="CN=x,O=\\"y;z\\"";URI=spiffe://a/c;DNS=one;DNS=two,Hash=cd',
    ],
  ])
  t.strictSame(describeForwarded(headers), {
    for: ['192.0.2.1', '192.0.2.2', '192.0.2.3'],
    proto: ['https'],
    client_cert: [
      {
        by: ['spiffe://a/b'],
        hash: 'ab',
        cert: 'A\nB',
        subject: 'CN=x,O="y;z"',
        uri: ['spiffe://a/c'],
        dns: ['one', 'two'],
      },
      { hash: 'cd' },
    ],
    elements: [{ for: '[2001:db8::1]:80', proto: 'https' }, { for: 'unknown' }],
  })
  t.equal(describeForwarded({}), null)
})

t.test('trace context, and why a tracer would drop it', async (t) => {
  const trace = (headers) => describeTrace(lists(headers))
  t.strictSame(trace({ traceparent: `00-${TRACE}-${SPAN}-03`, tracestate: 'a=1, b=2' }), {
    w3c: { trace_id: TRACE, parent_id: SPAN, sampled: true, tracestate: ['a=1', 'b=2'] },
  })
  t.equal(trace({ traceparent: `01-${TRACE}-${SPAN}-00-more` }).w3c.sampled, false)
  for (const bad of [
    `00-${TRACE}-${SPAN}-01-x`,
    `ff-${TRACE}-${SPAN}-01`,
    `00-${'0'.repeat(32)}-${SPAN}-01`,
    '',
  ])
    t.match(trace({ traceparent: bad }).w3c.error, /traceparent is not/)

  const b3 = { trace_id: TRACE, span_id: SPAN, parent_span_id: SPAN, sampled: true, debug: true }
  t.strictSame(trace({ b3: `${TRACE}-${SPAN}-d-${SPAN}` }), { b3 })
  const multiple = {
    'X-B3-TraceId': TRACE,
    'X-B3-SpanId': SPAN,
    'X-B3-ParentSpanId': SPAN,
    'X-B3-Flags': '1',
  }
  t.strictSame(trace(multiple), { b3 })
  for (const denial of [{ b3: '0' }, { 'x-b3-sampled': '0' }])
    t.hasStrict(trace(denial).b3, { trace_id: null, sampled: false })
  t.match(trace({ 'x-b3-traceid': TRACE }).b3.error, /X-B3-SpanId/)
  t.equal(trace({}), null)
})

t.test('credentials are read from whichever Authorization header has them', async (t) => {
  const claims = { sub: 'é', iat: 0, exp: 1_700_000_000, nbf: 1e99 }
  const values = [
    'Bearer opaque',
    `Basic ${btoa('a:b:c')}`,
    `bearer ${segment({ alg: 'none' })}.${segment(claims)}.`,
  ]
  t.strictSame(describeBasicAuth(values), { user: 'a', password: 'b:c' })
  t.strictSame(describeJwt(values), {
    verified: false,
    header: { alg: 'none' },
    claims,
    dates: { iat: '1970-01-01T00:00:00.000Z', exp: '2023-11-14T22:13:20.000Z' },
    expired: true,
  })
  t.equal(describeJwt(['Bearer a.b.c']), null)
})

t.test('cookies keep their order, repeats and spelling', async (t) => {
  t.strictSame(cookiePairs(['a=1; b="x=%20";; bare', 'a=2']), [
    ['a', '1'],
    ['b', '"x=%20"'],
    ['', 'bare'],
    ['a', '2'],
  ])
})

t.test('properties', async (t) => {
  const text = fc.string({ unit: 'binary' })
  holds(t, 'a query comes back', fc.array(fc.tuple(text, text)), (pairs) => {
    const query = pairs.map((pair) => pair.map(encodeURIComponent).join('=')).join('&')
    return JSON.stringify(queryPairs(query)) === JSON.stringify(pairs)
  })
  holds(t, 'quoted parameters come back', fc.array(fc.string()), (values) => {
    const written = values.map((value) => `k="${value.replace(/["\\]/g, '\\$&')}"`).join('; ')
    return isDeepStrictEqual(
      parameters(written).map(([, value]) => value),
      [...values],
    )
  })
  const names = [
    'forwarded',
    'x-forwarded-client-cert',
    'x-forwarded-__proto__',
    'traceparent',
    'b3',
    'x-b3-spanid',
    'authorization',
    'cookie',
  ]
  const pieces = fc.constantFrom(
    '"',
    '\\',
    ';',
    ',',
    '=',
    '%',
    'cert',
    'dns',
    '__proto__',
    'Bearer ',
    'Basic ',
    'e30.',
    '\xff',
    SPAN,
    '-',
  )
  const value = fc.array(pieces).map((each) => each.join(''))
  holds(
    t,
    'no header makes a description fail',
    fc.array(fc.tuple(fc.constantFrom(...names), value)),
    (pairs) => {
      const headers = headerLists(pairs)
      const { authorization, cookie } = headers
      const described = [
        describeForwarded(headers),
        describeTrace(headers),
        describeJwt(authorization),
        describeBasicAuth(authorization),
        cookiePairs(cookie),
      ]
      return isDeepStrictEqual(JSON.parse(JSON.stringify(described)), described)
    },
  )
})
