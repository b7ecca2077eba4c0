import type { Routes } from '../../../core/types.js'
import { NoBody } from '../../../lib/schemas.js'
import { refuseQuery } from '../misplaced.js'
import { cpuRoute } from './cpu.js'
import { fibonacciRoute } from './fibonacci.js'
import { Loads } from './loads.js'
import { memoryRoute } from './memory.js'
import { Workers } from './workers.js'

export const load: Routes = (app, { config }) => {
  const workers = new Workers(config.THREADS)
  const loads = new Loads(app)
  app.addHook('onClose', () => loads.stopAll())

  fibonacciRoute(app, workers)
  cpuRoute(app, loads, workers)
  memoryRoute(app, loads)

  app.get(
    '/load',
    { config: { access: 'control' }, schema: { summary: 'The CPU and memory loads in progress' } },
    () => ({ loads: loads.list(), rss_bytes: process.memoryUsage.rss() }),
  )

  app.delete(
    '/load',
    {
      config: { access: 'control' },
      preValidation: refuseQuery,
      schema: {
        summary: 'End every CPU and memory load',
        response: { 204: NoBody('The threads are gone and the memory is back') },
      },
    },
    async (_request, reply) => {
      await loads.stopAll()
      return reply.code(204).send()
    },
  )
}
