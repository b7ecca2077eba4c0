import { METHODS } from 'node:http'
import { Type } from '@sinclair/typebox'
import { note } from '../../core/request/exchange.js'
import type { Routes } from '../../core/types.js'
import { named } from '../../lib/errors.js'
import { AttemptCounter } from './attempts.js'
import { randomSource } from './random.js'
import { parseStatuses } from './status-codes.js'
import { parseRetryAfter, setStatus } from './status-headers.js'

const RetryQuery = Type.Object({
  key: Type.Optional(Type.String({ description: 'Keeps a count apart from those of other callers' })),
  failures: Type.Optional(Type.Integer({ minimum: 0, description: 'MAX_RETRIES by default' })),
  status: Type.Optional(Type.String({ description: 'The status of a failure; 503 by default' })),
  retry_after: Type.Optional(Type.String({ description: 'A duration for Retry-After on a 429 or 503' })),
})

export const retry: Routes = (app, { config }) => {
  const attempts = new AttemptCounter()
  const random = randomSource(config.CHAOS_SEED, 'retry')

  app.route({
    method: METHODS,
    url: '/retry',
    config: { access: 'open', body: 'raw' },
    schema: {
      summary: 'Fail MAX_RETRIES times, or as often as asked, then succeed once',
      querystring: RetryQuery,
    },
    handler: ({ query, raw }, reply) => {
      const { key, failures = config.MAX_RETRIES, status = '503' } = query
      const failure = named('status', () => parseStatuses(status))
      const retryAfter = parseRetryAfter(query.retry_after)
      const attempt = attempts.next(key, failures)
      // A mesh may retry unseen; the number shows how many tries really arrived.
      reply.header('x-infrabin-attempt', attempt)
      note(raw, { attempt })
      setStatus(reply, attempt > failures ? 200 : failure(random), retryAfter).send()
    },
  })

  app.get(
    '/retry/max_retries',
    {
      config: { access: 'open', body: 'raw' },
      schema: { summary: 'How many times /retry fails' },
    },
    () => ({ max_retries: config.MAX_RETRIES }),
  )
}
