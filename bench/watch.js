import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { SAFE_ENV } from '../test/support/environment.js'
import { MAIN, start } from '../test/support/process.js'
import { freePort } from '../test/support/servers.js'
import { INFRABIN, withServer } from './support/contenders.js'
import { format, printTable } from './support/figures.js'

const TICKS_A_SECOND = 100

/** One `infrabin watch` on the client's core. Its memory is read at each third of the run. */
async function measure(url, flags, seconds) {
  const args = [MAIN, 'watch', url, '--rate', '1000', '--duration', `${seconds + 1}`, '--json', ...flags]
  const { child, exited } = start(null, process.execPath, args, { env: SAFE_ENV })
  const proc = (file) => readFileSync(`/proc/${child.pid}/${file}`, 'utf8')
  const memory = []
  for (let third = 0; third < 3; third++) {
    await sleep((seconds * 1000) / 3)
    memory.push(format(/VmRSS:\s+(\d+)/.exec(proc('status'))[1] * 1024e-6))
  }
  const [user, system] = proc('stat').split(' ').slice(13, 15).map(Number)
  const { requests, duration_ms, errors, skipped, incident_count, drops } = JSON.parse((await exited).stdout)
  const core = `${format((100 * (user + system)) / TICKS_A_SECOND / seconds)}%`
  return [
    format((1000 * requests) / duration_ms),
    errors + skipped + incident_count + drops,
    core,
    memory.join(', '),
  ]
}

export async function watch({ rounds, seconds }) {
  const ports = { GRPC_PORT: await freePort(), TCP_PORT: await freePort() }
  const held = ['--connections', '1000']
  const rows = []
  await withServer(
    INFRABIN,
    async ({ url, port }) => {
      for (const [name, target, flags] of [
        ['HTTP, a new connection each time', `${url}/headers`, []],
        ['1,000 WebSockets', `ws://127.0.0.1:${port}`, held],
        ['1,000 event streams', `${url}/sse`, held],
        ['1,000 gRPC streams', `grpc://127.0.0.1:${ports.GRPC_PORT}`, held],
        ['1,000 TCP connections', `tcp://127.0.0.1:${ports.TCP_PORT}`, held],
      ])
        rows.push([name, ...(await measure(target, flags, rounds * seconds))])
    },
    ports,
  )
  printTable(
    `infrabin watch --rate 1000 on one core, for ${rounds * seconds} s`,
    ['Traffic', 'A second', 'Errors, skips, incidents and drops', 'Of the core', 'Memory at each third, MB'],
    rows,
  )
}
