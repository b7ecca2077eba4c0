import type { FastifyReply, FastifyRequest } from 'fastify'
import { describeBody } from '../../../core/describe/body.js'
import { jsonPieces } from '../../../core/describe/lazy-text.js'
import { queryPairs } from '../../../core/describe/pairs.js'
import { describeRequest } from '../../../core/describe/request.js'
import { maskedEnvironment } from '../../../core/environment.js'
import { readBody } from '../../../core/request/bodies.js'
import { shareOf } from '../../../core/request/buffer-budget.js'
import { sendPieces } from '../../../core/response/long-text.js'
import { SANDBOX_HEADERS, setCallerHeaders } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { InputError } from '../../../lib/errors.js'
import { type HeaderPairs, pairsOf } from '../../../lib/http.js'
import { splitUrl } from '../../../lib/urls.js'
import { echoText, prefersText } from './text.js'
import { readWishes } from './wishes.js'

/** `fixed` are response headers that win over those that the caller asks for. */
export type EchoHandler = (
  request: FastifyRequest,
  reply: FastifyReply,
  fixed?: HeaderPairs,
) => Promise<FastifyReply>

/** For the other ways to an echo, which must not bring back a route that the operator removed. */
export function requireEcho(app: App): void {
  if (!app.routeTable.serves('/echo')) throw new InputError('needs /echo, which DISABLED_ROUTES removes')
}

/** The comment in front keeps the caller's name from being the first bytes, by which some readers guess a type. */
function* jsonp(callback: string, json: Iterable<string>): Generator<string> {
  yield `/**/ ${callback}(`
  yield* json
  yield ');'
}

export function echoHandler({ config }: App): EchoHandler {
  const env = Object.fromEntries([...maskedEnvironment(config)].filter(([name]) => name.startsWith('ENV_')))
  const prefix = config.ECHO_HEADER_PREFIX.toLowerCase()

  return async (request, reply, fixed = []) => {
    const bytes = await readBody(request, reply)
    const query = queryPairs(splitUrl(request.url).query)
    const { response, callback, responseHeaders, shown, warnings } = readWishes(
      pairsOf(request.raw.rawHeaders),
      query,
      prefix,
    )
    const send = (type: string, pieces: Iterator<string>): FastifyReply => {
      reply.header('content-type', type).header('vary', 'Accept').headers(SANDBOX_HEADERS)
      if (responseHeaders.length + fixed.length > 0) {
        setCallerHeaders(reply, responseHeaders)
        setCallerHeaders(reply, fixed)
      }
      return sendPieces(reply, pieces)
    }
    const sendScript = (name: string, json: Iterable<string>): FastifyReply =>
      send('text/javascript; charset=utf-8', jsonp(name, json))

    if (response !== undefined)
      return callback
        ? sendScript(callback, [JSON.stringify(response)])
        : send('text/plain; charset=utf-8', [response].values())

    const facts = describeRequest(request, shown)
    if (!callback && prefersText(facts.headers.accept))
      return send('text/plain; charset=utf-8', echoText(facts, bytes, warnings))

    const body = await describeBody(facts.headers, bytes, config.MAX_BODY_SIZE, shareOf(reply))
    const json = jsonPieces(Object.assign(facts, body, { env, warnings }))
    return callback ? sendScript(callback, json) : send('application/json; charset=utf-8', json)
  }
}
