import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { INFRABIN, NODE_DELAY, withServer } from './support/contenders.js'
import { format, median, percentile, printTable } from './support/figures.js'
import { memoryCap } from './support/memory-cap.js'

const COUNT = 10_000
const DELAY_MS = 2000
const TICK_MS = 10
const SUSTAINED_SECONDS = 20
/** The manifests' limit. V8 collects sooner under one. */
const CAP_MIB = 512
const LATENESS = fileURLToPath(new URL('support/lateness.lua', import.meta.url))

/** How late the answer is, counted from before the connection is made; undefined if it is lost. */
async function lateness(port) {
  const started = performance.now()
  const socket = connect(port, '127.0.0.1')
  socket.write('GET /delay/2 HTTP/1.1\r\nHost: bench\r\n\r\n')
  socket.setTimeout(30_000, () => socket.destroy(new Error('no answer')))
  const [answer] = await once(socket, 'data').catch(() => [''])
  const late = performance.now() - started - DELAY_MS
  return { socket, late: String(answer).startsWith('HTTP/1.1 200') ? late : undefined }
}

/** Each request has a new connection. They are spread over `spreadMs`, which is short enough for all to wait at once. */
async function wave({ port }, spreadMs) {
  const started = performance.now()
  const calls = []
  while (calls.length < COUNT) {
    const due = spreadMs === 0 ? COUNT : Math.min(COUNT, (COUNT * (performance.now() - started)) / spreadMs)
    while (calls.length < due) calls.push(lateness(port))
    await sleep(TICK_MS)
  }
  const results = await Promise.all(calls)
  for (const { socket } of results) socket.destroy()
  const answered = results.flatMap(({ late }) => late ?? [])
  return { lost: COUNT - answered.length, p99: percentile(answered, 0.99) }
}

/** Every connection asks again as soon as it has its answer, so garbage has time to pile up. */
async function sustained({ url }) {
  const load = ['-t1', `-c${COUNT}`, `-d${SUSTAINED_SECONDS}s`, '--timeout', '10s', '-s', LATENESS]
  const { stdout } = await promisify(execFile)('wrk', [...load, `${url}/delay/2`])
  const { lost, p99_ms } = JSON.parse(stdout.slice(stdout.lastIndexOf('{')))
  return { lost, p99: p99_ms - DELAY_MS }
}

const LOADS = {
  'over 1.9 s': (server) => wave(server, 1900),
  'in one burst': (server) => wave(server, 0),
  [`again and again for ${SUSTAINED_SECONDS} s`]: sustained,
}

export async function delays({ rounds }) {
  const cap = memoryCap(CAP_MIB * 2 ** 20)
  const rows = Object.keys(LOADS).flatMap((load) =>
    [NODE_DELAY, INFRABIN].map((contender) => ({ contender, load, runs: [] })),
  )
  try {
    for (let i = 0; i < rounds; i++) {
      for (const { contender, load, runs } of rows) {
        await withServer(cap?.enter(contender) ?? contender, async (server) => {
          runs.push({ ...(await LOADS[load](server)), peak: server.memory('VmHWM') })
        })
      }
    }
  } finally {
    cap?.remove()
  }
  printTable(
    `${format(COUNT)} concurrent /delay/2 on a new process, ${cap ? `limited to ${CAP_MIB} MiB` : 'with no limit'}: median of ${rounds} rounds`,
    ['Server', 'Sent', 'Lost in all rounds', 'p99 late, ms', 'Peak memory, MB'],
    rows.map(({ contender, load, runs }) => [
      contender.name,
      load,
      runs.reduce((sum, { lost }) => sum + lost, 0),
      ...['p99', 'peak'].map((field) => format(median(runs.map((run) => run[field])))),
    ]),
  )
}
