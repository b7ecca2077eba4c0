import { METHODS } from 'node:http'
import { Type } from '@sinclair/typebox'
import type { FastifyReply } from 'fastify'
import { readBody } from '../../core/request/bodies.js'
import { RELAY_HEADER } from '../../core/request/relay-mark.js'
import type { Routes } from '../../core/types.js'
import { HttpError } from '../../lib/errors.js'
import { endToEnd, pairsOf } from '../../lib/http.js'
import { splitUrl } from '../../lib/urls.js'
import { deliver } from './delivery.js'
import { refuseRelayed } from './loops.js'
import { type PeerCall, PeerClient } from './peer-client.js'

/** This pod has made the cross-site check, which a peer, under another Host, would fail. Bodies must be readable. */
const NOT_RELAYED = /^(host|origin|referer|sec-fetch-.*|accept-encoding|x-request-id)$/i

/** The request as the pods get it: its target, exactly as sent, without the relay's own `segments`. */
async function relayed(reply: FastifyReply, segments: number, scope: 'one' | 'all'): Promise<PeerCall> {
  const { request } = reply
  const { path } = splitUrl(request.url)
  const headers = endToEnd(pairsOf(request.raw.rawHeaders)).filter(([name]) => !NOT_RELAYED.test(name))
  return {
    method: request.method,
    path: `/${path
      .split('/')
      .slice(segments + 1)
      .join('/')}${request.url.slice(path.length)}`,
    headers: [...headers, ['X-Request-Id', request.id], [RELAY_HEADER, scope]],
    body: await readBody(request, reply),
    timeoutMs: reply.server.config.FLEET_RELAY_TIMEOUT,
  }
}

export const relay: Routes = (app) => {
  const method = METHODS.filter((each) => each !== 'CONNECT')

  // The router drops a trailing slash before it matches a wildcard, so the pods' `/` needs a route of its own.
  for (const rest of ['/*', '']) {
    const hide = rest === ''

    app.route({
      method,
      url: `/fleet/pods/:pod${rest}`,
      config: { access: 'control', body: 'raw', aliasOf: hide ? '/fleet/pods/:pod/*' : undefined },
      schema: {
        summary: 'Relay this request to one pod, ready or not',
        params: Type.Object({ pod: Type.String({ description: 'A name or an address from /fleet' }) }),
        hide,
      },
      preHandler: refuseRelayed,
      handler: async (request, reply) => {
        const client = new PeerClient(reply)
        const call = await relayed(reply, 3, 'one')
        return deliver(client, [await app.roster.find(client, request.params.pod)], call)
      },
    })

    app.route({
      method,
      url: `/fleet/all${rest}`,
      config: { access: 'control', body: 'raw', aliasOf: hide ? '/fleet/all/*' : undefined },
      schema: { summary: 'Relay this request to every pod, and report each answer', hide },
      preHandler: refuseRelayed,
      handler: async (_request, reply) => {
        const client = new PeerClient(reply)
        const call = await relayed(reply, 2, 'all')
        const { members, complete, hint } = await app.roster.survey(client)
        if (!complete) throw new HttpError(502, `nothing was sent, because some pods would miss it: ${hint}`)
        return deliver(client, members, call)
      },
    })
  }
}
