import { readdirSync, readFileSync } from 'node:fs'
import t from 'tap'
import { serveProcess } from '../support/process.js'
import { until } from '../support/until.js'

/** The CPU time, in hundredths of a second, of each low-priority thread of a process, as Linux accounts it. */
function workerTicks(pid) {
  return readdirSync(`/proc/${pid}/task`)
    .map((thread) => readFileSync(`/proc/${pid}/task/${thread}/stat`, 'utf8').split(') ')[1].split(' '))
    .filter((fields) => fields[16] === '19')
    .map((fields) => Number(fields[11]) + Number(fields[12]))
}

t.test('the kernel sees a CPU load, on threads that yield to probes', async (t) => {
  const { post, request, child } = await serveProcess(t)
  await post('/load/cpu?cores=2&for=10m')
  // Well beyond what starting a thread costs.
  await until(
    () => workerTicks(child.pid).filter((ticks) => ticks >= 25).length === 2,
    'two busy threads',
    120_000,
  )
  await request('/load', { method: 'DELETE' })
  t.strictSame(workerTicks(child.pid), [])
})
