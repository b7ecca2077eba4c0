import { Type } from '@sinclair/typebox'
import type { App } from '../../../core/types.js'
import { HttpError, InputError, named, quote } from '../../../lib/errors.js'
import { Closed } from '../../../lib/schemas.js'
import { formatSize, parseSize } from '../../../lib/sizes.js'
import { refuseBody } from '../misplaced.js'
import { holdMemory } from './ballast.js'
import { type Demand, LoadDuration, LoadStarted, type Loads } from './loads.js'

const MemoryQuery = Closed({
  size: Type.String({ description: 'How much to add, as in 256Mi; at most MAX_LOAD_MEMORY in all' }),
  for: LoadDuration,
})

export function memoryRoute(app: App, loads: Loads): void {
  const { MAX_LOAD_MEMORY } = app.config
  const limit = `the limit of ${formatSize(MAX_LOAD_MEMORY)} (MAX_LOAD_MEMORY)`

  app.post(
    '/load/memory',
    {
      config: { access: 'control', body: 'raw' },
      preValidation: refuseBody,
      schema: {
        summary: 'Hold resident memory for a while, then give it back',
        querystring: MemoryQuery,
        response: LoadStarted,
      },
    },
    ({ query }, reply) => {
      const bytes = named('size', () => parseSize(query.size))
      if (bytes > MAX_LOAD_MEMORY) throw new InputError(`size: ${quote(query.size)} is above ${limit}`)
      const taken = loads.list().reduce((sum, load) => sum + (load.kind === 'memory' ? load.bytes : 0), 0)
      if (taken + bytes > MAX_LOAD_MEMORY) {
        throw new HttpError(
          409,
          `size: ${quote(query.size)} on top of the ${formatSize(taken)} now held is above ${limit}; DELETE /load frees it`,
        )
      }

      const demand: Demand = { kind: 'memory', bytes, held_bytes: 0 }
      const work = async (signal: AbortSignal): Promise<void> => {
        // The OOM killer leaves no last words, so the log must already say what was asked for.
        await app.logSink.flush()
        await holdMemory(bytes, signal, (held) => {
          demand.held_bytes = held
        })
      }
      reply.code(202).send(loads.start(demand, query.for, work))
    },
  )
}
