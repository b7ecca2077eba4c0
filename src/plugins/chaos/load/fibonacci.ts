import { Type } from '@sinclair/typebox'
import { clientSignal } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { InputError } from '../../../lib/errors.js'
import type { Workers } from './workers.js'

export function fibonacciRoute(app: App, workers: Workers): void {
  const { config } = app

  app.get(
    '/fibonacci/:n',
    {
      config: { access: 'control' },
      schema: {
        summary: 'The nth Fibonacci number, computed slowly to load the CPU',
        params: Type.Object({ n: Type.Integer({ minimum: 0, description: 'At most MAX_FIBONACCI' }) }),
      },
    },
    async ({ params: { n } }, reply) => {
      if (n > config.MAX_FIBONACCI)
        throw new InputError(`n: ${n} is above the limit of ${config.MAX_FIBONACCI} (MAX_FIBONACCI)`)
      return { response: await workers.run({ fibonacci: n }, clientSignal(reply)) }
    },
  )
}
