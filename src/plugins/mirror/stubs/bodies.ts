import type { FastifyReply } from 'fastify'
import { readBody } from '../../../core/request/bodies.js'
import { setCallerHeaders, takeOver } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { headerValue, pairsOf } from '../../../lib/http.js'
import { echoHandler, requireEcho } from '../echo/handler.js'
import { filledHeaders, type Head, type Responder, setHead } from './head.js'
import type { PathPattern } from './path-pattern.js'
import { escapeFor, fill, placeholdersIn } from './template.js'

/** By hand, because Fastify would replace a Content-Type that is missing or that it cannot parse. */
function sendBytes(reply: FastifyReply, bytes: Buffer): void {
  if (reply.statusCode !== 204 && reply.statusCode !== 304) reply.header('content-length', bytes.length)
  takeOver(reply).end(bytes)
}

function looksLikeJson(template: string, pattern: PathPattern): boolean {
  try {
    const sample = fill(template, new Map(pattern.names.map((name) => [name, '1'])), String)
    return typeof JSON.parse(sample) === 'object'
  } catch {
    return false
  }
}

/** A string is sent as it is, anything else as JSON. */
export function bodyResponder(head: Head, body: unknown, pattern: PathPattern): Responder {
  const given = body ?? ''
  const template = typeof given === 'string' ? given : JSON.stringify(given)
  const isJson = typeof given !== 'string' || looksLikeJson(template, pattern)
  const type = isJson ? 'application/json; charset=utf-8' : 'text/plain; charset=utf-8'
  const chosenType = headerValue(head.headers, 'content-type')
  const escaped = escapeFor(chosenType ?? type)
  const varies = placeholdersIn(template + chosenType).some((name) => pattern.names.includes(name))
  const constant = varies ? undefined : Buffer.from(template)

  return (reply, match) => {
    if (template !== '') reply.header('content-type', type)
    sendBytes(setHead(reply, head, match, varies), constant ?? Buffer.from(fill(template, match, escaped)))
  }
}

/** The request's own bytes, with the headers that say how to read them. */
export function mirrorResponder(head: Head): Responder {
  return async (reply, match) => {
    const bytes = await readBody(reply.request, reply)
    const pairs = pairsOf(reply.request.raw.rawHeaders)
    setCallerHeaders(
      reply,
      pairs.filter(([name]) => /^content-(type|encoding)$/i.test(name)),
    )
    sendBytes(setHead(reply, head, match, true), bytes)
  }
}

export function echoResponder(head: Head, app: App): Responder {
  requireEcho(app)
  const echo = echoHandler(app)
  return (reply, match) => echo(reply.request, reply.code(head.status ?? 200), filledHeaders(head, match))
}
