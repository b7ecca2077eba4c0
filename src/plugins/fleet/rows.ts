import { jsonOf } from '../../outbound/answers.js'
import type { Member } from './member.js'
import { isFailure, type PeerCall, type PeerClient, unexpected } from './peer-client.js'
import type { MatrixRow, ProbeReport } from './results.js'
import { samples } from './sample.js'
import { readProbeReport, readRelayResult } from './state.js'

export interface Plan {
  members: Member[]
  /** The most pods that each one probes. */
  limit: number
  probeMs: number
  /** What a pod gets on top of that, to take the question and send its row. */
  graceMs: number
}

const MAX_ROW_BYTES = 128 * 1024

function filled(row: MatrixRow, { pod, node, zone, links }: ProbeReport, via: string | null): MatrixRow {
  return { ...row, pod, node, zone, links, via, error: null }
}

/** Asks every pod to probe its sample. */
export async function gatherRows(client: PeerClient, plan: Plan): Promise<MatrixRow[]> {
  const { members, limit, probeMs, graceMs } = plan
  const chosen = samples(
    members.map(({ peer }) => peer.address),
    limit,
  )
  const question = (address: string): PeerCall => {
    const peers = members.map(({ peer }) => peer).filter((peer) => chosen.get(address)?.has(peer.address))
    return {
      method: 'POST',
      path: '/fleet/probe',
      headers: [...client.credentials, ['Content-Type', 'application/json']],
      body: Buffer.from(JSON.stringify({ peers, timeout: `${probeMs}ms` })),
      timeoutMs: probeMs + graceMs,
      maxBody: MAX_ROW_BYTES,
    }
  }

  const direct = await client.each(members, async ({ state, route }): Promise<MatrixRow> => {
    const { pod, address, node, zone, error } = state
    const row = { pod, address, node, zone, links: [], via: null, error }
    if (!state.reachable) return row
    const answer = await client.call(route, question(address))
    if (isFailure(answer)) return { ...row, error: answer }
    const report = readProbeReport(jsonOf(answer))
    return report ? filled(row, report, null) : { ...row, error: unexpected(route, answer) }
  })

  // When the broken link starts at this pod, a pod that does reach the other end fetches its row.
  return client.each(direct, async (row) => {
    if (!row.error || members[direct.indexOf(row)]?.state.reachable) return row
    const reaches = ({ links }: MatrixRow): boolean =>
      links.some(({ address, status }) => address === row.address && status === 'ok')
    const helper = members[direct.findIndex(reaches)]
    if (!helper) return row
    const answer = await client.call(helper.route, {
      ...question(row.address),
      path: `/fleet/pods/${encodeURIComponent(row.address)}/fleet/probe`,
      timeoutMs: probeMs + 2 * graceMs,
    })
    const [relayed] = (isFailure(answer) ? undefined : readRelayResult(jsonOf(answer)))?.pods ?? []
    const report = relayed?.status === 'ok' ? readProbeReport(relayed.json) : undefined
    return report ? filled(row, report, helper.state.address) : row
  })
}
