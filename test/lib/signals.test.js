import t from 'tap'
import { start } from '../support/process.js'

const MODULE = new URL('../../dist/lib/signals.js', import.meta.url)

/** The exit code of a process that gets these signals at one moment of its clock, and then works on for `workMs`. */
async function exitAfter(t, signals, workMs) {
  const script = `
    import { interruption } from '${MODULE}'
    performance.now = () => 0
    interruption().signal.addEventListener('abort', () => setTimeout(() => {}, ${workMs}))
    for (const name of ${JSON.stringify(signals)}) process.emit(name)`
  return (await start(t, process.execPath, ['--input-type=module', '-e', script]).exited).code
}

t.test('a signal that a wrapper passes on a second time lets short work end', async (t) => {
  t.equal(await exitAfter(t, ['SIGINT', 'SIGINT'], 0), 0)
})

t.test('it still ends work that hangs, and another kind of signal ends any', async (t) => {
  t.equal(await exitAfter(t, ['SIGINT', 'SIGINT'], 3_600_000), 130)
  t.equal(await exitAfter(t, ['SIGINT', 'SIGTERM'], 0), 143)
})
