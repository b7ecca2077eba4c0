import t from 'tap'
import { PLAIN } from '../../dist/lib/terminal.js'
import { liveView, screen } from '../../dist/watch/views.js'

const latency_ms = { p50: 1.2, p90: 30, p99: 1500, max: 2000 }
const at = '2030-01-01T10:00:00.000Z'

function summary(names) {
  return {
    ...{
      url: 'http://a.test/',
      rate: 20,
      by: 'pod',
      duration_ms: 9000,
      requests: 180,
      errors: 40,
      latency_ms,
    },
    groups: names.map((name, index) => ({
      name,
      requests: 1,
      share: 0.5,
      recent_share: Number(index === names.length - 1),
      errors: 0,
      latency_ms,
    })),
    error_causes: [{ detail: 'status 503', requests: 40 }],
    ...{ outage_count: 1, outage_total_ms: 2000, outage_longest_ms: 2000 },
    outages: [{ started_at: at, offset_ms: 7000, duration_ms: 2000, ongoing: false, causes: { 503: 40 } }],
    pod_events: names.map((pod) => ({ pod, event: 'first_seen', at, offset_ms: 0 })),
  }
}

t.test('the screen fits the terminal, and keeps the busy pods and the latest events', async (t) => {
  const many = summary(Array.from({ length: 50 }, (_, index) => `infrabin-canary-7d9c5b6f48-pod${index}`))
  for (let rows = 1; rows <= 70; rows++) t.ok(screen(many, PLAIN, { columns: 80, rows }).length <= rows)
  const lines = screen(many, PLAIN, { columns: 80, rows: 24 })
  t.ok(lines.every((line) => line.length < 80))
  t.match(lines.join('\n'), /^\.\.\..*-pod49 +1 +50\.0% +100\.0% +0 +1\.2ms +30ms +1\.50s\nand \d+ more$/m)
  t.strictSame(lines.slice(-2), [
    '10:00:00.000Z    +7.00s  outage of 2.00s (40 x 503)',
    'Ctrl-C ends with a summary',
  ])
})

t.test('a narrow terminal loses whole columns, and shows where a line was cut', async (t) => {
  const lines = screen(summary(['infrabin-canary-7d9c5b6f48-pod1']), PLAIN, { columns: 50, rows: 24 })
  t.ok(lines.every((line) => line.length < 50))
  t.match(lines[4], /^POD +SHARE +LAST 5s +ERRORS +P99$/)
  t.match(lines[5], /pod1 +50\.0% +100\.0% +0 +1\.50s$/)
  t.equal(lines.at(-2), '10:00:00.000Z    +7.00s  outage of 2.00s (40 x...')
})

t.test("the live view gives the terminal back, and obeys no server's escape", async (t) => {
  let written = ''
  const write = (text) => {
    written += text
  }
  const view = liveView({ write, writableLength: 0, columns: 0, rows: 0 }, PLAIN)
  view.begin(summary(['\x9b31mred']))
  view.end(summary(['\x9b31mred']))
  t.notMatch(written, '\x9b')
  const [during, after] = written.split('\x1b[?7h\x1b[?25h\x1b[?1049l')
  t.match(during, 'LAST 5s')
  t.match(after, /1 outage of 2\.00s.*\\u009b31mred/s)
})
