import type { Routes } from '../types.js'

/** The routes that describe the service itself, and so belong to no group that can be turned off. */
export const ownRoutes: Routes = (app) => {
  app.get(
    '/metrics',
    {
      config: { access: 'open', operational: true },
      schema: { summary: 'Prometheus metrics' },
    },
    async (_request, reply) => {
      const { registry } = app.metrics
      return reply.type(registry.contentType).send(await registry.metrics())
    },
  )

  app.get(
    '/openapi.json',
    {
      config: { access: 'open', operational: true },
      schema: { summary: 'This API as an OpenAPI document' },
    },
    () => app.swagger(),
  )
}
