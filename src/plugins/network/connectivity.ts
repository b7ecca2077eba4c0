import { type Static, Type } from '@sinclair/typebox'
import type { FastifyReply } from 'fastify'
import { clientSignal } from '../../core/response/replies.js'
import type { App, Routes } from '../../core/types.js'
import { parseDnsName } from '../../diagnose/dns-names.js'
import { type HostPort, parseNameserver } from '../../lib/addresses.js'
import { withDeadline } from '../../lib/deadline.js'
import { elapsedMs } from '../../lib/durations.js'
import { InputError } from '../../lib/errors.js'
import { Closed } from '../../lib/schemas.js'
import { atField } from '../../lib/validation.js'
import { askServers, dnsFailure } from '../../outbound/dns-query.js'
import { failedCheck, OutboundError } from '../../outbound/failure.js'

const LIMIT_MS = 3000

const ConnectivityBody = Closed({
  nameservers: Type.Optional(
    Type.Array(Type.String(), { maxItems: 8, description: 'IP addresses, each with an optional port' }),
  ),
  query: Type.Optional(Type.String({ minLength: 1, description: 'The name to look up' })),
  egress_url: Type.Optional(Type.String({ description: 'The URL to fetch' })),
})

async function timed(check: () => Promise<object>): Promise<object> {
  const started = performance.now()
  const result = await check().then((facts) => ({ status: 'ok', ...facts }), failedCheck)
  return { ...result, duration_ms: elapsedMs(started) }
}

/** The resolver would cut or convert odd text by itself, and ask for a name that the policy has not seen. */
function wireName(text: string): string {
  try {
    return parseDnsName(text)
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw new OutboundError('NXDOMAIN', 'EBADNAME', `no nameserver was asked, because ${error.message}`)
  }
}

function checkDns(name: string, servers: HostPort[], client: AbortSignal): Promise<object> {
  return withDeadline(LIMIT_MS, client, async (signal) => {
    // Each server gets its share, so that a silent first one leaves time for the second.
    const attempts = await askServers(
      (dns) => dns.resolve4(name),
      name,
      servers,
      signal,
      LIMIT_MS / servers.length,
    )
    const last = attempts.at(-1)
    if (!last) throw new OutboundError('NoNameservers', 'ENOSERVER', 'the list of nameservers is empty')
    if (last.outcome !== 'ok') throw dnsFailure(last)
    return { nameserver: last.server, addresses: last.records }
  })
}

async function check(
  { config, outbound }: App,
  body: Static<typeof ConnectivityBody>,
  reply: FastifyReply,
): Promise<object> {
  const signal = clientSignal(reply)
  const chosen = body.nameservers?.map((text, i) => atField(['nameservers', i], () => parseNameserver(text)))

  const [dns, egress] = await Promise.all([
    timed(async () => {
      const name = wireName(body.query ?? config.CONNECTIVITY_QUERY)
      if (body.query !== undefined) outbound.policy.checkName(name)
      outbound.policy.checkNameservers(chosen)
      return checkDns(name, chosen ?? config.CONNECTIVITY_NAMESERVERS, signal)
    }),
    timed(async () => {
      const url = body.egress_url ?? config.CONNECTIVITY_EGRESS_URL
      const trusted = body.egress_url === undefined
      const { status } = await outbound.request({
        url,
        trusted,
        followRedirects: true,
        timeoutMs: LIMIT_MS,
        signal,
      })
      return { status_code: status }
    }),
  ])
  return { dns, egress }
}

export const connectivity: Routes = (app) => {
  app.route({
    method: ['GET', 'POST'],
    url: '/connectivity',
    config: { access: 'control' },
    schema: { summary: 'Check that DNS and the way out both work', body: ConnectivityBody },
    handler: (request, reply) => check(app, request.body, reply),
  })

  app.post(
    '/status',
    {
      config: { access: 'control', aliasOf: '/connectivity' },
      schema: { summary: 'Another name for POST /connectivity', body: ConnectivityBody },
    },
    (request, reply) => check(app, request.body, reply),
  )
}
