import t from 'tap'
import { infrabin } from '../support/process.js'
import { serve } from '../support/service.js'

const run = (t, ...args) => infrabin(t, args).exited

t.test('help fits a screen, and leads to a section or a setting', async (t) => {
  const lines = (await run(t, '--help')).stdout.trimEnd().split('\n')
  t.ok(lines.length <= 24 && lines.every((line) => line.length <= 80))
  const section = (await run(t, 'help', 'Chains')).stdout
  t.strictSame([section.includes('UPSTREAMS'), section.includes('MAX_DELAY')], [true, false])
  t.match(
    (await run(t, 'help', '--max-delay')).stdout,
    /^ {2}--max-delay <duration> {2}MAX_DELAY \(default 120\)/,
  )
})

t.test('each command shows an example, and that of check passes', async (t) => {
  for (const name of ['watch', 'diagnose'])
    t.match((await run(t, 'help', name)).stdout, `Example:\n  infrabin ${name} localhost:8080`)
  const [, scenario] = /<<'END'\n(.*)\nEND/s.exec((await run(t, 'help', 'check')).stdout)
  const checking = infrabin(t, ['check', '-', '--base', (await serve(t)).url])
  checking.child.stdin.end(scenario)
  t.hasStrict(await checking.exited, { code: 0 })
})

t.test('a misspelt command, flag, topic or choice suggests the right one', async (t) => {
  const cases = [
    [['wacth', 'x'], 'watch'],
    [['--max_delay', '1'], '--max-delay'],
    [['check', 'x', '--stirct'], '--strict'],
    [['check', 'x', '--format', 'junti'], 'junit'],
    [['help', 'setings'], 'settings'],
  ]
  for (const [args, meant] of cases) {
    const { code, stderr } = await run(t, ...args)
    t.strictSame([code, /^.*; did you mean (.*)\?\n$/.exec(stderr)?.[1]], [2, meant])
  }
})
