import { setTimeout as sleep } from 'node:timers/promises'
import { FASTIFY, INFRABIN, NODE_HTTP, withServer } from './support/contenders.js'
import { format, median, printTable } from './support/figures.js'

const CONTENDERS = [FASTIFY, INFRABIN, NODE_HTTP]
/** For a server's background compiling to end before the next one starts. */
const GAP_MS = 200
const SETTLE_MS = 3000

/** One after the other within a second or so, since a shared machine's speed changes that often. */
async function round([contender, ...rest]) {
  if (!contender) return sleep(SETTLE_MS, [])
  return withServer(contender, async ({ startMs, memory }) => {
    await sleep(GAP_MS)
    const later = await round(rest)
    return [{ startMs, idleMb: memory('VmRSS') }, ...later]
  })
}

export async function startup({ rounds }) {
  const runs = []
  for (let i = 0; i < rounds; i++) runs.push(await round(CONTENDERS))
  const beside = (index, field) => {
    const ratio = median(runs.map((run) => run[index][field] / run[0][field]))
    return `${format(median(runs.map((run) => run[index][field])))} (${format(ratio, 2)} ×)`
  }
  printTable(
    `Start to first answer, and resident memory ${SETTLE_MS / 1000} s later: medians of ${rounds} rounds`,
    ['Server', 'Start, ms', 'Idle, MB'],
    CONTENDERS.map(({ name }, index) => [name, beside(index, 'startMs'), beside(index, 'idleMb')]),
  )
}
