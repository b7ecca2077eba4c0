import { setMaxListeners } from 'node:events'
import { Type } from '@sinclair/typebox'
import type { App } from '../../../core/types.js'
import { onAbort } from '../../../lib/deadline.js'
import { HttpError, InputError } from '../../../lib/errors.js'
import { Closed } from '../../../lib/schemas.js'
import { refuseBody } from '../misplaced.js'
import { LoadDuration, LoadStarted, type Loads } from './loads.js'
import type { Workers } from './workers.js'

const CpuQuery = Closed({
  cores: Type.Optional(
    Type.Number({ minimum: 0.01, description: 'At most THREADS, and 1 by default; 0.25 is 250m' }),
  ),
  for: LoadDuration,
})

/** If one thread fails, the rest stop too: a load that is smaller than it says would mislead. */
async function burn(workers: Workers, cores: number, signal: AbortSignal): Promise<void> {
  const threads = Math.ceil(cores)
  const all = new AbortController()
  setMaxListeners(0, all.signal)
  onAbort(signal, () => all.abort())
  const run = (): Promise<unknown> =>
    workers.run({ burn: cores / threads }, all.signal).catch((error) => all.abort(error))
  await Promise.all(Array.from({ length: threads }, run))
  if (!signal.aborted) throw all.signal.reason
}

export function cpuRoute(app: App, loads: Loads, workers: Workers): void {
  const { THREADS } = app.config

  app.post(
    '/load/cpu',
    {
      config: { access: 'control', body: 'raw' },
      preValidation: refuseBody,
      schema: {
        summary: 'Keep cores busy for a while, with probes still answering',
        querystring: CpuQuery,
        response: LoadStarted,
      },
    },
    ({ query: { cores = 1, for: duration } }, reply) => {
      if (cores > THREADS) throw new InputError(`cores: ${cores} is above the limit of ${THREADS} (THREADS)`)
      // Waiting for a thread would start the load late, or never, after an answer that said it had begun.
      if (cores > workers.free) {
        throw new HttpError(
          409,
          `cores: ${cores} is more than the ${workers.free} of ${THREADS} threads that are free (THREADS); DELETE /load ends other loads`,
        )
      }
      reply
        .code(202)
        .send(loads.start({ kind: 'cpu', cores }, duration, (signal) => burn(workers, cores, signal)))
    },
  )
}
