import { Type } from '@sinclair/typebox'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { readBody } from '../../core/request/bodies.js'
import type { Routes } from '../../core/types.js'
import { parseSpan } from '../../lib/durations.js'
import { InputError, named } from '../../lib/errors.js'
import { Closed, NoBody } from '../../lib/schemas.js'

// Closed, because a misspelt `for` would leave the pod unready and out of reach for good.
const SwitchQuery = Closed({
  for: Type.Optional(Type.String({ description: 'Switch back after this duration' })),
})

/** So would a `for` in the body. Any other body is ignored, as the Python infrabin ignores it. */
async function refuseForInBody(request: FastifyRequest, reply: FastifyReply): Promise<void> {
  if (/\bfor["']?\s*[=:]/.test((await readBody(request, reply)).toString()))
    throw new InputError('for: goes in the query, as in ?for=30s, not in the body')
}

export const switches: Routes = (app) => {
  for (const probe of Object.values(app.probes)) {
    for (const action of ['pass', 'fail']) {
      const url = `/healthcheck/${probe.name}/${action}`
      app.post(
        url,
        {
          config: { access: 'control', body: 'raw' },
          preValidation: refuseForInBody,
          schema: {
            summary: `Make the ${probe.name} probe ${action}`,
            querystring: SwitchQuery,
            response: { 204: NoBody('Switched') },
          },
        },
        (request, reply) => {
          const span = request.query.for
          const forMs = span === undefined ? undefined : named('for', () => parseSpan(span))
          probe.set(action === 'fail' ? `switched off by POST ${url}` : undefined, forMs)
          reply.code(204).send()
        },
      )
    }
  }
}
