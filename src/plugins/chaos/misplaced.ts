import type { FastifyReply, FastifyRequest } from 'fastify'
import { readBody } from '../../core/request/bodies.js'
import { InputError, quote } from '../../lib/errors.js'
import { splitUrl } from '../../lib/urls.js'

// A route that breaks the pod must not ignore a parameter that is in the wrong place: `POST /faults?for=1m` would
// add a rule for good, and `DELETE /faults?id=x` would remove them all.

export async function refuseQuery({ method, url }: FastifyRequest): Promise<void> {
  const { path, query } = splitUrl(url)
  if (query !== '') throw new InputError(`${method} ${path} takes no query, but got ${quote(query)}`)
}

export async function refuseBody(request: FastifyRequest, reply: FastifyReply): Promise<void> {
  const body = (await readBody(request, reply)).toString().trim()
  if (body === '' || body === '{}') return
  throw new InputError(`${splitUrl(request.url).path} takes its parameters in the query, and no body`)
}
