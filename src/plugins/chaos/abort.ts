import { METHODS } from 'node:http'
import { Type } from '@sinclair/typebox'
import { ABORT_MODES } from '../../core/faults.js'
import type { Routes } from '../../core/types.js'
import { OneOf } from '../../lib/schemas.js'
import { abortExchange } from './abort-modes.js'

export const abort: Routes = (app) => {
  app.route({
    method: METHODS,
    url: '/abort/:mode',
    config: { access: 'open', body: 'raw' },
    schema: {
      summary: 'Break the exchange: reset, close, hang, truncate or garbage',
      params: Type.Object({ mode: OneOf(ABORT_MODES) }),
    },
    handler: (request, reply) => abortExchange(reply, request.params.mode),
  })
}
