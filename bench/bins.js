import { Agent } from 'node:http'
import { redisServer } from '../test/e2e/support/redis.js'
import { makeBin } from '../test/plugins/bins/suite/client.js'
import { clientFor } from '../test/support/running.js'
import { INFRABIN, withServer } from './support/contenders.js'
import { format, median, printTable } from './support/figures.js'

const SIZES = [100, 10_000]
const PAIRS = 3000
const FILLERS = 20
const BODY = Buffer.alloc(1024, 'x')

/** Microseconds from the call to its whole answer. */
async function timed(call) {
  const started = performance.now()
  const { status, text } = await call()
  if (status !== 200) throw new Error(`${status}: ${text}`)
  return (performance.now() - started) * 1000
}

async function measure({ url }) {
  const agent = new Agent({ keepAlive: true })
  const runs = []
  for (const size of SIZES) {
    const bin = await makeBin(clientFor(url))
    const send = () => bin.send(BODY, { agent })
    for (let sent = 0; sent < size; sent += FILLERS)
      await Promise.all(Array.from({ length: FILLERS }, () => timed(send)))
    runs.push({ size, send, shift: () => bin.shift('0', { agent }), captures: [], shifts: [] })
  }
  // A capture and a shift leave a bin at its size. The bins take turns, so that noise falls on both alike.
  for (let pair = 0; pair < PAIRS; pair++) {
    for (const { send, shift, captures, shifts } of runs) {
      captures.push(await timed(send))
      shifts.push(await timed(shift))
    }
  }
  agent.destroy()
  return runs.map(({ size, captures, shifts }) =>
    [size, median(captures), median(shifts)].map((n) => format(n)),
  )
}

export async function bins() {
  const cleanups = []
  const rows = []
  try {
    const redis = await redisServer({ teardown: (cleanup) => cleanups.push(cleanup) })
    for (const [store, env] of Object.entries({ memory: {}, Redis: { REDIS_URL: redis.url } })) {
      const measured = await withServer(INFRABIN, measure, { ...env, BINS_MAX_REQUESTS: '20000' })
      rows.push(...measured.map((row) => [store, ...row]))
    }
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup()
  }
  printTable(
    `Bins: the median of ${format(PAIRS)} calls with 1 KiB bodies, one at a time`,
    ['Store', 'Requests in the bin', 'Capture, µs', 'Shift, µs'],
    rows,
  )
}
