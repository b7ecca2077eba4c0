import t from 'tap'
import { planFile } from '../../dist/check/plan.js'
import { tempFile } from '../support/files.js'

function mistakes(t, text, options) {
  const file = tempFile(t, text)
  try {
    planFile(file, { environment: {}, ...options })
    return []
  } catch ({ message }) {
    return message.replaceAll(`${file}: `, '').split('\n')
  }
}
const places = (lines) => lines.map((line) => line.split(': ', 2).join(': '))

t.test(
  'every mistake is listed in the order of its line, and none that only follows from another',
  async (t) => {
    const found = mistakes(
      t,
      `base: ftp://a.test
steps:
  - request:
      timeout: soon
      followRedirects: yes
    repaet: 10
    expect:
      status: 99
      sticky: true
      latency: 2s
    save: { id: json.id }
  - request: GET /
    expect: { error_rate: 20 }
  - request: { path: "/\${id}/\${idd}" }
  - connect: { linger: x }
  - wait: long
  - trafic: {}
  - request: {}
    repeat: 100
    expect: { split: { by: version, shares: { a: 0.5, b: half } } }
nmae: x
`,
    )
    t.strictSame(places(found), [
      'line 1: base',
      'line 4: steps[0].request.timeout',
      'line 5: steps[0].request.followRedirects',
      'line 6: steps[0].repaet',
      'line 8: steps[0].expect.status',
      'line 10: steps[0].expect.latency',
      'line 12: steps[1].request',
      'line 13: steps[1].expect.error_rate',
      'line 14: steps[2].request.path',
      'line 15: steps[3].connect.target',
      'line 15: steps[3].connect.linger',
      'line 16: steps[4].wait',
      'line 17: steps[5].trafic',
      'line 20: steps[6].expect.split.shares.b',
      'line 21: nmae',
    ])
    t.match(found[2], /did you mean follow_redirects\?$/)
    t.match(found[5], /must be an object, but is "2s"; write it as \{ p99: 500ms \}/)
    t.match(found[6], /must be an object, but is "GET \/"; its fields are method, path/)
  },
)

t.test('typographic quotes around a name would let never_pod pass', async (t) => {
  const text = 'base: a.test\nsteps: [{ request: {}, expect: { never_pod: \u201csick\u201d } }]'
  t.match(mistakes(t, text, { strict: true }), [/cannot fail: .*write straight quotes$/])
})

t.test('a missing base counts once, --strict adds its own, and the list has an end', async (t) => {
  const step = '  - { request: { path: / }, expect: { error_rate: 100% } }\n'
  t.strictSame(places(mistakes(t, `steps:\n${step}${step}`, { strict: true })), [
    'line 2: steps[0].request.path',
    'line 2: steps[0].expect.error_rate',
    'line 3: steps[1].expect.error_rate',
  ])
  const many = mistakes(t, `steps:\n${'  - wait: x\n'.repeat(60)}`)
  t.strictSame([many.length, many.at(-1)], [51, 'and perhaps more'])
})
