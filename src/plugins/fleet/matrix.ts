import type { Routes } from '../../core/types.js'
import { Closed } from '../../lib/schemas.js'
import { refuseBroadcast } from './loops.js'
import { PeerClient } from './peer-client.js'
import { ProbeTimeout, probeTimeout } from './probe.js'
import type { BrokenLink, Matrix, MatrixRow } from './results.js'
import { gatherRows } from './rows.js'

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
      },
      preHandler: refuseBroadcast,
    },
    async (request, reply): Promise<Matrix> => {
      const { FLEET_MATRIX_PEERS: limit, FLEET_TIMEOUT: graceMs } = config
      const probeMs = probeTimeout(request.query.timeout, config.FLEET_TIMEOUT)
      const client = new PeerClient(reply)
      const { members, ...coverage } = await app.roster.survey(client)
      const pods = withNames(await gatherRows(client, { members, limit, probeMs, graceMs }))

      const broken = brokenLinks(pods)
      const allWell = coverage.complete && broken.length === 0 && pods.every(({ error }) => !error)
      const someWell = pods.some(({ links }) => links.some(({ status }) => status === 'ok'))
      const status = allWell ? 'ok' : someWell ? 'partial' : 'error'
      return { status, sampled: members.length - 1 > limit, broken, pods, ...coverage }
    },
  )
}
