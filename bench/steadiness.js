import { writeFileSync } from 'node:fs'
import { INFRABIN, withServer } from './support/contenders.js'
import { format, printTable } from './support/figures.js'
import { memoryCap } from './support/memory-cap.js'
import { ORDEALS, TIMEOUTS } from './support/ordeals.js'
import { whileProbing } from './support/prober.js'

const CAP_MIB = 512

function tally(outcomes) {
  const counts = new Map()
  for (const outcome of outcomes.toSorted()) counts.set(outcome, (counts.get(outcome) ?? 0) + 1)
  return [...counts].map(([outcome, count]) => `${format(count)} × ${outcome}`).join('; ')
}

async function endure(server) {
  const { url, child, memory } = server
  const rows = []
  for (const [name, ordeal] of Object.entries(ORDEALS)) {
    // Starts the kernel's record of the peak afresh.
    writeFileSync(`/proc/${child.pid}/clear_refs`, '5')
    const { outcomes, probes } = await whileProbing(url, () => ordeal(server))
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`infrabin died of: ${name}`)
    // Node's own code is in the RSS, but the kernel can drop those pages, so they bring no OOM kill nearer.
    const peaks = [memory('VmHWM'), memory('VmHWM') - memory('RssFile')].map((mb) =>
      format((mb * 1e6) / 2 ** 20),
    )
    rows.push([name, tally(outcomes), `${probes.lost} of ${probes.sent}`, format(probes.longest), ...peaks])
  }
  return rows
}

export async function steadiness() {
  const cap = memoryCap(CAP_MIB * 2 ** 20)
  const rows = await withServer(cap?.enter(INFRABIN) ?? INFRABIN, endure, TIMEOUTS).finally(cap?.remove)
  const where = cap
    ? `in a cgroup limited to ${CAP_MIB} MiB`
    : `with no cap, as no cgroup could be made here; compare the peaks with ${CAP_MIB} MiB`
  printTable(
    `Steadiness of one process with full bins, ${where}`,
    [
      'Ordeal',
      'Answers, and the limit met',
      'Probes lost',
      'Longest probe, ms',
      'Peak RSS, MiB',
      'Less mapped files, MiB',
    ],
    rows,
  )
}
