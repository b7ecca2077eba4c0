import { Type } from '@sinclair/typebox'
import type { App } from '../../../core/types.js'
import { HttpError, quote } from '../../../lib/errors.js'
import { NoBody } from '../../../lib/schemas.js'
import { refuseQuery } from '../misplaced.js'
import { compileRule } from './rule.js'
import type { RuleBook } from './rule-book.js'
import { RuleSpec } from './schema.js'

const config = { access: 'control' } as const
const Removed = { 204: NoBody('Removed') }

export function faultRoutes(app: App, book: RuleBook): void {
  app.post(
    '/faults',
    {
      config,
      preValidation: refuseQuery,
      schema: {
        summary: 'Add a rule that delays, fails, aborts or caps requests to this pod',
        body: RuleSpec,
        response: { 201: Type.Object({ id: Type.String() }, { description: 'The rule, with its id' }) },
      },
    },
    (request, reply) => {
      reply.code(201).send(book.add(compileRule(request.body), 'api'))
    },
  )

  app.get(
    '/faults',
    { config, schema: { summary: 'The fault rules in force, with their hit counts' } },
    () => ({
      faults: book.list(),
    }),
  )

  app.delete(
    '/faults',
    { config, preValidation: refuseQuery, schema: { summary: 'Remove every fault rule', response: Removed } },
    (_request, reply) => {
      book.clear()
      reply.code(204).send()
    },
  )

  app.delete(
    '/faults/:id',
    {
      config,
      schema: {
        summary: 'Remove one fault rule',
        params: Type.Object({ id: Type.String() }),
        response: Removed,
      },
    },
    ({ params: { id } }, reply) => {
      if (!book.remove(id)) {
        throw new HttpError(
          404,
          `pod ${app.identity.pod} has no fault rule ${quote(id)}; it has expired, or is on another replica`,
        )
      }
      reply.code(204).send()
    },
  )
}
