import type { FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { App, Routes } from './types.js'

/** A named plugin made of route files. It is not encapsulated, so other groups see the decorators it declares. */
export function group(name: string, routes: Routes[]): FastifyPluginAsync {
  return fastifyPlugin(
    async (instance) => {
      const app: App = instance.withTypeProvider()
      app.routeTable.currentGroup = name
      for (const register of routes) await register(app, { config: app.config })
    },
    { name },
  )
}
