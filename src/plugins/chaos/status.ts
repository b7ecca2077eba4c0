import { METHODS } from 'node:http'
import { Type } from '@sinclair/typebox'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { hasBody, readBody } from '../../core/request/bodies.js'
import { SANDBOX_HEADERS, setCallerHeaders } from '../../core/response/replies.js'
import type { Routes } from '../../core/types.js'
import { splitUrl } from '../../lib/urls.js'
import { askedHeaders } from './asked-headers.js'
import { challenge, SCHEMES } from './challenges.js'
import { randomSource } from './random.js'
import { parseStatuses } from './status-codes.js'
import { parseRetryAfter, setStatus } from './status-headers.js'

/** Sets the status and its own headers, which those that the caller asks for then replace. */
type Begin = (retryAfter?: number) => void

async function sendWithHeaders(request: FastifyRequest, reply: FastifyReply, begin: Begin): Promise<void> {
  reply.headers(SANDBOX_HEADERS)
  const query = new URLSearchParams(splitUrl(request.url).query)
  const retryAfter = parseRetryAfter(query.get('retry_after') ?? undefined)
  query.delete('retry_after')
  const pairs = askedHeaders(query, await readBody(request, reply), request.server.config.MAX_HEADER_SIZE)
  begin(retryAfter)
  if (pairs.length > 0) setCallerHeaders(reply, pairs)
  return reply.send()
}

function answer(request: FastifyRequest, reply: FastifyReply, begin: Begin): Promise<void> | undefined {
  if (request.url.includes('?') || hasBody(request)) return sendWithHeaders(request, reply, begin)
  // Load tests aim at this path, so it makes no promise and parses nothing.
  begin()
  reply.send()
  return undefined
}

export const status: Routes = (app, { config }) => {
  const random = randomSource(config.CHAOS_SEED, 'status')

  app.route({
    method: METHODS,
    url: '/status/:code',
    config: { access: 'open', body: 'raw' },
    schema: {
      summary: 'Answer with that status, and with the query or a JSON object body as headers',
      params: Type.Object({
        code: Type.String({ description: '200 to 599, or weighted as in 200:9,503:1' }),
      }),
    },
    handler: (request, reply) => {
      const code = parseStatuses(request.params.code)(random)
      return answer(request, reply, (retryAfter) => setStatus(reply, code, retryAfter))
    },
  })

  app.route({
    method: METHODS,
    url: '/status/401/:scheme',
    config: { access: 'open', body: 'raw', aliasOf: '/status/:code' },
    schema: {
      summary: 'Answer 401 with a challenge of that scheme',
      params: Type.Object({ scheme: Type.String({ description: SCHEMES.join(', ') }) }),
    },
    handler: (request, reply) => {
      const value = challenge(request.params.scheme)
      return answer(request, reply, () => reply.code(401).header('www-authenticate', value))
    },
  })

  app.route({
    // POST /status is the connectivity check.
    method: METHODS.filter((method) => method !== 'POST'),
    url: '/status',
    config: { access: 'open', body: 'raw' },
    schema: { summary: 'Answer 200' },
    handler: (request, reply) => answer(request, reply, () => reply.code(200)),
  })
}
