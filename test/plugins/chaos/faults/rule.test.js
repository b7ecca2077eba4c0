import fc from 'fast-check'
import t from 'tap'
import { parseRules } from '../../../../dist/plugins/chaos/faults/index.js'
import { savedForms } from '../../../support/files.js'
import { infrabin } from '../../../support/process.js'
import { neverCrashes } from '../../../support/properties.js'
import { serve } from '../../../support/service.js'

t.test('a malformed rule gets a 400 that names the field, and changes nothing', async (t) => {
  const { request, post } = await serve(t)
  const status = 503
  for (const [rule, message] of [
    [{}, /does nothing/],
    [[{ status }], /^body: must be an object/],
    [{ staus: 503 }, /^staus: unknown field/],
    [{ status: 100 }, /^status: .*200 to 599/],
    [{ status, rate: 50 }, /^rate: 50 is not a number from 0 to 1/],
    [{ status, rate: '10%' }, /^rate: .* from 0 to 1/],
    [{ status, for: 'ever' }, /^for: /],
    [{ status, for: 0 }, /^for: .*too short/],
    [{ status, abort: 'reset' }, /^abort: cannot be in a rule with status/],
    [{ status, max_rps: 5 }, /^status: cannot be in a rule with max_rps/],
    [{ max_rps: 0 }, /^max_rps: /],
    [{ abort: 'explode' }, /^abort: must be "reset"/],
    [{ delay: '3-1' }, /^delay: /],
    [{ delay: -1 }, /^delay: /],
    [{ delay: { p50: '1s' } }, /^delay.p99: is required/],
    [{ delay: { p50: 0, p99: 1 } }, /^delay.p50: /],
    [{ delay: { p50: 2, p99: 1 } }, /^delay.p99: .*less than p50/],
    [{ status, match: { path: 'api/*' } }, /^match.path: .*begin with/],
    [{ status, match: { path: '/a?b=1' } }, /^match.path: .*query/],
    [{ status, match: { method: 'GTE' } }, /^match.method: /],
    [{ status, match: { headers: { 'a b': 'c' } } }, /^match.headers: /],
    [{ status, match: { header: {} } }, /^match.header: unknown field/],
  ])
    t.match(await post('/faults', rule), { status: 400, json: { message } }, JSON.stringify(rule))
  t.match(await post('/faults?for=1m', { status }), { status: 400, text: /takes no query/ })
  t.strictSame((await request('/faults')).json.faults, [])

  await post('/faults', { status })
  t.equal((await request('/faults?id=1', { method: 'DELETE' })).status, 400)
  t.equal((await request('/faults')).json.faults.length, 1)
})

t.test('a rule as people save it', async (t) => {
  const { request } = await serve(t)
  for (const [form, body] of Object.entries(savedForms('{\n"status": 503\n}\n')))
    t.match(await request('/faults', { body }), { status: 201, json: { status: 503 } }, form)
})

t.test('FAULTS starts a pod sick, from YAML or JSON', async (t) => {
  for (const FAULTS of [
    '[{"status": 503}]',
    'status: 503',
    '[{"status": "503", "rate": "1.0"}]',
    '# canary\r\n- match:\r\n    path: /*\r\n  status: 503\r\n',
  ]) {
    const { request } = await serve(t, { FAULTS })
    t.equal((await request('/')).status, 503, FAULTS)
    t.match((await request('/faults')).json.faults, [{ source: 'setting', hits: 1 }])
  }
  for (const text of ['[]', 'null', '# none']) t.strictSame(parseRules(text), [], text)
})

t.test('a bad FAULTS stops the start, with its line and field', async (t) => {
  t.match(await infrabin(t, [], { FAULTS: '- status: 503\n- status: 503\n  for: ever' }).exited, {
    code: 2,
    stderr: /FAULTS: line 3: \[1\].for: "ever" is not a duration/,
  })
})

t.test('any document is rules or a 400', async (t) => {
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    fc.constantFrom(503, 0.5, '1s', '1-2', 'reset', '/*', 'GET'),
  )
  const some = (fields) => fc.record(fields, { requiredKeys: [] })
  const rule = some({
    match: some({ path: value, method: value, headers: fc.dictionary(fc.string(), value) }),
    delay: fc.oneof(value, some({ p50: value, p99: value })),
    ...Object.fromEntries(['status', 'rate', 'abort', 'max_rps', 'for'].map((field) => [field, value])),
  })
  neverCrashes(
    t,
    'near rules',
    fc.oneof(rule, fc.array(rule, { maxLength: 2 })).map(JSON.stringify),
    parseRules,
  )
  neverCrashes(t, 'any text', fc.string(), parseRules)
})
