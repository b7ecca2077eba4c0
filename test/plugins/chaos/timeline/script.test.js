import fc from 'fast-check'
import t from 'tap'
import { parseTimeline } from '../../../../dist/plugins/chaos/timeline/index.js'
import { compileScript, locate } from '../../../../dist/plugins/chaos/timeline/script.js'
import { parseTimestamp } from '../../../../dist/plugins/chaos/timeline/timestamp.js'
import { holds, neverCrashes } from '../../../support/properties.js'

t.test('each moment of a loop is in one step, and the next step begins where it ends', async (t) => {
  const durations = fc.array(fc.integer({ min: 10, max: 5000 }), { minLength: 1 })
  holds(t, 'locate', fc.tuple(durations, fc.nat()), ([spans, elapsed]) => {
    const script = compileScript({ loop: true, steps: spans.map((ms) => ({ for: `${ms}ms` })) })
    const { index, began, ends } = locate(script, elapsed)
    const next = locate(script, ends)
    const within = began <= elapsed && elapsed < ends && ends - began === spans[index]
    return within && next.began === ends && next.index === (index + 1) % spans.length
  })
  const once = compileScript({ steps: [{ for: 1 }] })
  t.strictSame(
    [-1, 0, 999, 1000].map((elapsed) => locate(once, elapsed)?.index),
    [undefined, 0, 0, undefined],
  )
})

t.test('times are RFC 3339, and real', async (t) => {
  const noon = Date.UTC(2030, 0, 31, 12)
  for (const text of ['2030-01-31T12:00:00Z', '2030-01-31 13:30:00+01:30', '2030-01-31t12:00:00.000000001z'])
    t.equal(parseTimestamp(text), noon, text)
  for (const text of ['2030-02-30T12:00:00Z', '2030-01-31T25:00:00Z', '2030-01-31', '14:00', 'soon 1', ''])
    t.throws(() => parseTimestamp(text), /RFC 3339/, text)
  const date = fc.date({ min: new Date(0), max: new Date('9999-01-01'), noInvalidDate: true })
  holds(t, 'reads what it writes', date, (each) => parseTimestamp(each.toISOString()) === each.getTime())
  const shaped = fc.stringMatching(/^\d{4}-[01]\d-[0-3]\dT[0-2]\d:[0-6]\d:[0-6]\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/)
  neverCrashes(t, 'anything of that shape', shaped, parseTimestamp)
})

t.test('any document is a timeline or a 400', async (t) => {
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    fc.constantFrom('1s', 'fail', true, [{ status: 503 }]),
  )
  const step = fc.record({ for: value, faults: value, readiness: value }, { requiredKeys: ['for'] })
  const timeline = fc.record(
    { steps: fc.array(step, { maxLength: 2 }), loop: value, start_at: value },
    { requiredKeys: ['steps'] },
  )
  neverCrashes(t, 'near timelines', timeline.map(JSON.stringify), parseTimeline)
})
