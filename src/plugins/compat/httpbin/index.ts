import { STATUS_CODES } from 'node:http'
import { Type } from '@sinclair/typebox'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { maskedEnvironment } from '../../../core/environment.js'
import { hasClientLeft } from '../../../core/response/replies.js'
import type { App, Routes } from '../../../core/types.js'
import { HttpError } from '../../../lib/errors.js'
import { auth } from './auth.js'
import { caching } from './caching.js'
import { cookies } from './cookies.js'
import { goOnly } from './go-only.js'
import { inspection } from './inspection.js'
import { jsonText, jsonType, sendJson } from './json.js'
import { redirects } from './redirects.js'
import { samples } from './samples.js'
import { Answer, Text } from './schemas.js'
import { Site } from './site.js'
import { statuses } from './statuses.js'
import { streams } from './streams.js'

function allowOtherSites({ app, isGo, routes }: Site): void {
  // A browser adds the password of the control routes to any request, and /headers would show it to another site.
  const allowsCredentials = app.config.HTPASSWD_PATH === undefined
  app.addHook('onRequest', (request, reply, done) => {
    reply.header('access-control-allow-origin', request.headers.origin || '*')
    if (allowsCredentials) reply.header('access-control-allow-credentials', 'true')
    done()
  })

  const preflight = ({ headers }: FastifyRequest, reply: FastifyReply): void => {
    const asked = headers['access-control-request-headers']
    if (asked) reply.header('access-control-allow-headers', asked)
    reply.header(
      'access-control-allow-methods',
      `GET, POST, ${isGo ? 'HEAD, ' : ''}PUT, DELETE, PATCH, OPTIONS`,
    )
    reply.header('access-control-max-age', 3600).send()
  }
  for (const { url } of routes)
    app.options(url, { config: { access: 'open' }, schema: { hide: true } }, preflight)
}

function answerErrorsAsGo(app: App): void {
  app.setErrorHandler((error, _request, reply) => {
    if (!(error instanceof HttpError) || hasClientLeft(reply)) throw error
    const { statusCode, message } = error
    const body = { status_code: statusCode, error: STATUS_CODES[statusCode], detail: message }
    reply.code(statusCode).removeHeader('content-encoding').type(jsonType(true)).send(jsonText(body, true))
  })
}

function goEnv(app: App): void {
  const env = new Map([...maskedEnvironment(app.config)].filter(([name]) => name.startsWith('HTTPBIN_ENV_')))
  const schema = {
    summary: 'The HTTPBIN_ENV_* variables, with secrets masked',
    response: Answer('Values by name', { env: Type.Record(Text, Text) }),
  }
  app.get(
    '/env',
    { config: { access: 'control' }, schema },
    (_request, reply) => void sendJson(reply, { env }, true),
  )
}

/** To the router, `/bytes/:n` and `/bytes/:size` are one path. */
const shapeOf = (url: string): string => url.replace(/:\w+/g, ':')

/** Both httpbins. Their open routes have a scope of their own, so that the CORS headers reach no other route. */
export const httpbin: Routes = async (app, { config }) => {
  await app.register(async (scope) => {
    const site = new Site(scope.withTypeProvider())
    if (site.isGo) answerErrorsAsGo(site.app)
    const files = [inspection, statuses, streams, redirects, cookies, auth, caching, samples]
    for (const addRoutes of site.isGo ? [...files, goOnly] : files) addRoutes(site)
    allowOtherSites(site)
  })
  if (config.COMPAT === 'go-httpbin' && !config.DISABLED_GROUPS.includes('info')) goEnv(app)

  const taken = new Map(
    app.routeTable.entries
      .filter(({ group }) => group === 'compat')
      .map(({ url, access }) => [shapeOf(url), access]),
  )
  app.routeTable.isReplaced = ({ url, access, operational }) =>
    !operational && taken.get(shapeOf(url)) === access
}
