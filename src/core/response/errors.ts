import type { FastifyReply, FastifyRequest } from 'fastify'
import { HttpError, messageOf } from '../../lib/errors.js'
import { splitUrl } from '../../lib/urls.js'
import { exchangeOf } from '../request/exchange.js'
import { compatHint } from '../routes/compat-hint.js'
import type { App } from '../types.js'
import { hasClientLeft } from './replies.js'

type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

declare module 'fastify' {
  interface FastifyInstance {
    /** A group may set `handler` to answer unknown paths in place of the 404. */
    unknownPaths: { handler: Handler }
  }
}

/** 405 if the path has a route for other methods, else 404. */
export function noRoute(request: FastifyRequest, reply: FastifyReply): HttpError {
  const { server, method } = request
  const { path } = splitUrl(exchangeOf(request.raw).url)
  const allowed = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'].filter((each) =>
    server.findRoute({ method: each, url: request.url }),
  )
  if (allowed.length > 0) {
    reply.header('allow', allowed.join(', '))
    return new HttpError(405, `${path} takes ${allowed.join(' or ')}, not ${method}`)
  }
  const { DISABLED_GROUPS, BASE_PATH, COMPAT } = server.config
  const disabled =
    DISABLED_GROUPS.length > 0 ? ` (DISABLED_GROUPS removes ${DISABLED_GROUPS.join(', ')})` : ''
  return new HttpError(
    404,
    `no route for ${method} ${path}${disabled}${compatHint(request.url, COMPAT)}; ${BASE_PATH}/openapi.json lists the routes`,
  )
}

export function registerErrorReplies(app: App): void {
  app.decorate('unknownPaths', { handler: (request, reply) => reply.send(noRoute(request, reply)) })
  app.setNotFoundHandler((request, reply) => app.unknownPaths.handler(request, reply))

  app.setErrorHandler((error, request, reply) => {
    // Work that was cancelled for a client who left throws, and that is not an error to log.
    if (hasClientLeft(reply)) return void reply.hijack()
    reply.removeHeader('content-encoding').type('application/json; charset=utf-8')
    if (error instanceof HttpError) {
      return void reply.code(error.statusCode).send({ message: error.message, ...error.fields })
    }
    request.log.error({ err: error }, 'unexpected error')
    reply.code(500).send({ message: `infrabin failed on request ${request.id}: ${messageOf(error)}` })
  })
}
