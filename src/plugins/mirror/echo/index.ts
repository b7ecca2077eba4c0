import { METHODS } from 'node:http'
import { noRoute } from '../../../core/response/errors.js'
import type { Routes } from '../../../core/types.js'
import { fromSetting } from '../../../lib/errors.js'
import { splitUrl } from '../../../lib/urls.js'
import { echoHandler, requireEcho } from './handler.js'

export const echo: Routes = (app, { config }) => {
  const handler = echoHandler(app)
  for (const url of ['/echo', '/echo/*']) {
    app.route({
      method: METHODS,
      url,
      config: { access: 'open', body: 'raw', sandbox: true, anyPath: true },
      schema: {
        summary: 'Describe the request exactly as it arrived',
        // No query schema: any query is welcome here, and one would refuse a repeated parameter.
        description: `\`?response=\` replaces the body, \`?callback=\` gives JSONP, \`Accept: text/plain\` gives text, and \`${config.ECHO_HEADER_PREFIX}Foo: bar\` sets a response header.`,
      },
      handler,
    })
  }

  if (!config.ECHO_UNKNOWN_PATHS) return
  fromSetting('ECHO_UNKNOWN_PATHS', () => requireEcho(app))
  app.unknownPaths.handler = (request, reply) => {
    // A 405 stays, or a GET to a switch would seem to have thrown it. The root is where webhooks are posted.
    if (splitUrl(request.url).path === '/') return handler(request, reply)
    const refusal = noRoute(request, reply)
    return refusal.statusCode === 404 ? handler(request, reply) : reply.send(refusal)
  }
}
