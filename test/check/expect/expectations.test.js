import { brotliCompressSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { failures, inTurn, verdict } from '../../support/scenarios.js'

const PAGE = {
  headers: { 'x-n': '3', 'x-many': ['a', 'b'], 'set-cookie': 'session=abc', 'x-infrabin-pod': 'web-1' },
  body: JSON.stringify({ id: 7, none: null, 'a.b': true, items: [{ id: 1, x: 0 }, { id: 2 }], tags: ['x'] }),
}

/** What fails when these answers, `times` over, are judged. */
async function judged(expect, answers = [PAGE], times = 1) {
  return failures(
    await verdict([{ request: {}, repeat: answers.length * times, expect }], inTurn(...answers)),
  )
}

const from = (pod, status) => ({ status, headers: { 'x-infrabin-pod': pod } })

t.test('what is met passes', async (t) => {
  const expect = {
    status: [404, '2xx'],
    headers: { 'X-N': 3, 'x-many': 'a, b', 'x-none': { present: false }, 'x-n': { min: 3, max: 3, not: 4 } },
    cookies: { session: 'abc', other: null },
    body: { contains: '"id":7', matches: '^\\{.*\\}$' },
    json: { none: null, items: [{ id: 1 }, {}] },
    json_path: {
      '$.items[-1].id': 2,
      'items.length': 2,
      '["a.b"]': true,
      tags: { contains: 'x', equals: ['x'] },
      none: null,
      constructor: { present: false },
    },
    pod: ['api-*', 'web-*'],
    never_pod: 'web-2',
    latency: { p50: '1h', 'p99.9': 3600, max: '1h' },
  }
  t.strictSame(await judged(expect), [])
})

t.test('what is not shows expected beside actual', async (t) => {
  for (const [expect, ...failure] of [
    [{ status: 201 }, 'status', '201', /^200 from web-1\nbody of the first 200: \{"id":7/],
    [{ headers: { 'x-n': 4 } }, 'header x-n', '"4"', /^"3"$/],
    [{ headers: { 'x-m': { not: 'a' } } }, 'header x-m', 'a value other than "a"', /^nothing$/],
    [{ headers: { 'x-many': { max: 5 } } }, 'header x-many', 'at most 5', /^"a, b"$/],
    [{ cookies: { session: { present: false } } }, 'cookie session', 'nothing', /^"abc"$/],
    [{ body: 'id' }, 'body', '"id"', /^"\{/],
    [{ body: { matches: '^id' } }, 'body', 'to match /^id/', /^"\{/],
    [{ json: { items: [{ id: 1 }, { id: 3 }] } }, 'json', '{"items"', /^\$\.items\[1\]\.id is 2, not 3$/],
    [{ json: { items: [{}] } }, 'json', '{"items"', /^\$\.items has a length of 2, not 1/],
    [{ json: { gone: null } }, 'json', '{"gone":null}', /^\$\.gone is missing$/],
    [{ json_path: { id: '7' } }, 'json id', '"7"', /^7$/],
    [{ json_path: { none: { min: 0 } } }, 'json none', 'at least 0', /^null$/],
    [{ pod: 'api-*' }, 'pod', '"api-*"', /^"web-1"$/],
    [{ never_pod: 'web-1' }, 'never_pod', 'any pod but "web-1"', /^"web-1"$/],
    [{ latency: { p99: 0 } }, 'latency p99', 'at most 0ms', /^[\d.]+m?s$/],
  ])
    t.match(await judged(expect), { length: 1, 0: failure }, JSON.stringify(expect))
})

t.test('nothing passes for want of something to judge', async (t) => {
  t.match(await judged({}, [{ status: 401 }]), [['status', 'a status below 400', '401']])
  t.match(await judged({ never_pod: 'a' }, [{}]), [['never_pod', /./, 'no x-infrabin-pod header']])
  t.match(await judged({ sticky: true }, [{}], 2), [['sticky by pod', /./, 'no x-infrabin-pod header']])
  t.match(await judged({ error_rate: 1, body: 'a' }, [{ status: 500 }]), [['responses', /./, 'only errors']])
  t.match(await judged({ json_path: { a: { present: false } } }, [{ body: '<p>' }]), [
    ['json a', /./, 'cannot be read as JSON: <p>'],
  ])
})

t.test('every response is judged, and the error rate is a ceiling', async (t) => {
  const answers = [from('a'), from('b', 503), from('a'), from('a')]
  t.strictSame(await judged({}, answers, 2), [['status', 'a status below 400', '2 of 8: 503 from b']])
  t.strictSame(await judged({ error_rate: '25%', pod: 'a' }, answers, 2), [])
  t.strictSame(await judged({ error_rate: 0.24 }, answers, 2), [
    ['error_rate', 'at most 24%', '25% (2 of 8)\n2 of 8: 503 from b'],
  ])
  t.strictSame(await judged({ sticky: 'pod' }, [from('a')], 3), [])
  t.match(await judged({ sticky: true }, [from('a'), from('a'), from('b')]), [
    ['sticky', /./, '2 of 3: a\n1 of 3: b'],
  ])
})

t.test('a latency percentile is the value at its rank', async (t) => {
  const { latency } = await import('../../../dist/check/expect/latency.js')
  const thousand = Array.from({ length: 1000 }, (_, index) => 1000 - index)
  t.match(latency({ p50: '500ms', 'p99.9': '998ms', max: 1 })(thousand), [
    { passed: true, actual: '500ms' },
    { passed: false, actual: '999ms' },
    { passed: true, actual: '1s' },
  ])
})

t.test('splits', async (t) => {
  const by = (shares) => ({ split: { by: 'pod', shares } })
  const even = [from('a'), from('b')]
  for (const shares of [
    { a: 1, b: 1, c: 0 },
    { a: '50%', b: 0.5 },
  ])
    t.strictSame(await judged(by(shares), even, 10), [])
  t.strictSame(
    await judged({ split: { by: 'status', shares: { 200: 1, 503: 1 } } }, [{}, { status: 503 }], 10),
    [],
  )
  t.match(await judged(by({ a: 9, b: 1 }), even, 40), [
    ['split by pod', /b 10% \(1 to 18 of 80\)/, 'b 50% (40)'],
  ])
  t.match(await judged(by({ a: 1, b: 0 }), even), [['split by pod', 'b 0% (0 to 0 of 2)', 'b 50% (1)']])
  t.match(await judged(by({ a: 1, b: 1 }), [...even, ...even, ...even, from('c'), {}], 2), [
    ['split by pod', /./, /2 of 16: c, which is not in shares\n2 of 16: \(no x-infrabin-pod header\)/],
  ])
  t.match(await judged({ ...by({ a: 1, b: 1 }), error_rate: 0.5 }, [...even, from('a', 500)], 4), [
    ['split by pod', /./, /a sample of 8 is too small.* at least 11/],
  ])
})

t.test('bodies are decoded, within limits', async (t) => {
  const encoded = (encoding, body) => [{ headers: { 'content-encoding': encoding }, body }]
  const latin = { headers: { 'content-type': 'text/plain; charset=ISO-8859-1' }, body: Buffer.from([0xe9]) }
  for (const answers of [
    encoded('gzip', gzipSync('é')),
    encoded('br', brotliCompressSync('é')),
    [latin],
    [{ body: '\ufeffé' }],
  ])
    t.strictSame(await judged({ body: 'é' }, answers), [])

  const huge = Buffer.alloc(11 * 2 ** 20)
  t.strictSame(await judged({}, [{ body: huge }]), [])
  for (const answers of [[{ body: huge }], encoded('gzip', gzipSync(huge))])
    t.match(await judged({ body: { not: 'a' } }, answers), [['body', /./, 'larger than the limit of 10 MiB']])
  t.match(await judged({ body: 'a' }, encoded('gzip', 'a')), [['body', /./, 'not valid gzip']])
  t.match(await judged({ body: { matches: '^(a+)+$' } }, [{ body: `${'a'.repeat(99)}b` }], 3), [
    ['body', /./, '3 of 3: unknown: the pattern ran past its limit'],
  ])
})
