import { createHash } from 'node:crypto'
import type { Routes } from '../../core/types.js'
import { Closed } from '../../lib/schemas.js'
import { jsonOf } from '../../outbound/answers.js'
import type { Member } from './members.js'
import { isFailure, type PeerCall, PeerClient, unexpected } from './peer-client.js'
import { ProbeTimeout, probeTimeout } from './probe.js'
import { refuseBroadcast } from './relay.js'
import {
  type BrokenLink,
  Matrix,
  type MatrixRow,
  type ProbeReport,
  placementOf,
  readProbeReport,
  readRelayResult,
} from './schemas.js'

/**
 * Whom each address probes: all others, or at most `limit` neighbours on a ring. Neighbours are mutual, so both
 * directions of a link are tried, and a pod that joins changes only the samples next to it. The ring is in hash
 * order because neighbouring addresses share a node, and most faults lie between nodes.
 */
export function samples(addresses: string[], limit: number): Map<string, Set<string>> {
  const ring = addresses
    .map((address) => ({ address, hash: createHash('sha256').update(address).digest('hex') }))
    .sort((a, b) => (a.hash < b.hash ? -1 : 1))
    .map(({ address }) => address)
  const reach = ring.length - 1 <= limit ? ring.length : Math.floor(limit / 2)
  return new Map(
    ring.map((address, i) => {
      const near = ring.filter((_, j) => {
        const apart = Math.abs(i - j)
        return apart > 0 && Math.min(apart, ring.length - apart) <= reach
      })
      return [address, new Set(near)]
    }),
  )
}

interface Plan {
  members: Member[]
  /** The most pods that each one probes. */
  limit: number
  probeMs: number
  /** Extra time for a pod to receive the call and send its row. */
  graceMs: number
}

const MAX_ROW_BYTES = 128 * 1024

function filled(row: MatrixRow, report: ProbeReport, via: string | null): MatrixRow {
  return { ...row, pod: report.pod, ...placementOf(report), links: report.links, via, error: null }
}

/** Asks every pod to probe its sample. */
async function gatherRows(client: PeerClient, plan: Plan): Promise<MatrixRow[]> {
  const { members, limit, probeMs, graceMs } = plan
  const addresses = members.map(({ peer }) => peer.address)
  const chosen = samples(addresses, limit)
  const probeCall = (address: string): PeerCall => {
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
    const { pod, address, error } = state
    const row = { pod, address, ...placementOf(state), links: [], via: null, error }
    if (!state.reachable) return row
    const answer = await client.call(route, probeCall(address))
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
      ...probeCall(row.address),
      path: `/fleet/pods/${encodeURIComponent(row.address)}/fleet/probe`,
      timeoutMs: probeMs + 2 * graceMs,
    })
    const [relayed] = (isFailure(answer) ? undefined : readRelayResult(jsonOf(answer)))?.pods ?? []
    const report = relayed?.status === 'ok' ? readProbeReport(relayed.json) : undefined
    return report ? filled(row, report, helper.state.address) : row
  })
}

/** A probe that failed learnt no name, but the pod's own row has it. */
function withNames(rows: MatrixRow[]): MatrixRow[] {
  const names = new Map(rows.map(({ address, pod }) => [address, pod]))
  return rows.map((row) => ({
    ...row,
    links: row.links.map((link) => ({ ...link, pod: link.pod ?? names.get(link.address) ?? null })),
  }))
}

function brokenLinks(rows: MatrixRow[]): BrokenLink[] {
  const byAddress = new Map(rows.map((row) => [row.address, row]))
  const labels = new Map(
    rows.map(({ pod, address }) => {
      const isUnique = rows.filter((row) => row.pod === pod).length === 1
      return [address, isUnique ? pod : null]
    }),
  )
  return rows.flatMap((row) =>
    row.links.flatMap((link): BrokenLink[] => {
      if (link.status === 'ok') return []
      const back = byAddress.get(link.address)?.links.find(({ address }) => address === row.address)
      const { reason, code, detail } = link
      const [from, to] = [labels.get(row.address) ?? row.address, labels.get(link.address) ?? link.address]
      return [{ from, to, one_way: back ? back.status === 'ok' : null, reason, code, detail }]
    }),
  )
}

export const matrix: Routes = (app, { config }) => {
  app.get(
    '/fleet/matrix',
    {
      config: { access: 'control', operational: true },
      schema: {
        summary: 'Which pods reach which, and how fast',
        querystring: Closed({ timeout: ProbeTimeout }),
        response: { 200: Matrix },
      },
      preHandler: refuseBroadcast,
    },
    async (request, reply): Promise<Matrix> => {
      const { FLEET_MATRIX_PEERS: limit, FLEET_TIMEOUT: graceMs } = config
      const probeMs = probeTimeout(request.query.timeout, config.FLEET_TIMEOUT)
      const client = new PeerClient(reply)
      const { members, ...coverage } = await app.members.survey(client)
      const pods = withNames(await gatherRows(client, { members, limit, probeMs, graceMs }))

      const broken = brokenLinks(pods)
      const allOk = coverage.complete && broken.length === 0 && pods.every(({ error }) => !error)
      const someOk = pods.some(({ links }) => links.some(({ status }) => status === 'ok'))
      const status = allOk ? 'ok' : someOk ? 'partial' : 'error'
      return { status, sampled: members.length - 1 > limit, broken, pods, ...coverage }
    },
  )
}
