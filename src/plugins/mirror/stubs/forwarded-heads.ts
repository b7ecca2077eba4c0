import type { IncomingMessage } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { exchangeOf } from '../../../core/request/exchange.js'
import { setCallerHeaders } from '../../../core/response/replies.js'
import { HttpError } from '../../../lib/errors.js'
import { endToEnd, forHttp1, type HeaderPairs, overlay, pairsOf } from '../../../lib/http.js'
import { malformedPathError } from '../../../lib/urls.js'
import { OutboundError } from '../../../outbound/failure.js'

/** A stub whose upstream leads back to it would otherwise open connections until there are none left. */
const MAX_HOPS = 10

export function checkForwardable({ raw, method, headers }: FastifyRequest): void {
  const { malformedPath, url } = exchangeOf(raw)
  if (method === 'CONNECT')
    throw new HttpError(501, 'a proxy stub opens no tunnels, so it does not take CONNECT')
  if (malformedPath) throw malformedPathError(url)
  if ((headers.via?.match(/ infrabin\b/g)?.length ?? 0) >= MAX_HOPS)
    throw new HttpError(508, `the request has passed ${MAX_HOPS} proxy stubs, so an upstream leads back here`)
}

/** The request's end-to-end headers, with the operator's in place of those of the same name. */
export function upstreamHeaders({ raw }: FastifyRequest, added: HeaderPairs): HeaderPairs {
  const kept = forHttp1(pairsOf(raw.rawHeaders)).filter(([name]) => name.toLowerCase() !== 'host')
  return [...overlay(kept, added), ['Via', `${raw.httpVersion} infrabin`]]
}

export function copyHead(reply: FastifyReply, answer: IncomingMessage, host: string): void {
  const { statusCode = 0, rawHeaders, headers } = answer
  if (statusCode < 200 || statusCode > 599) {
    const detail = `${host} answered ${statusCode}, which is not passed on`
    throw new OutboundError('ConnectionError', 'EPROTO', detail)
  }
  setCallerHeaders(reply.code(statusCode), endToEnd(pairsOf(rawHeaders)))
  // A 304 may give the length of a body that it does not carry.
  if (headers['content-length'] !== undefined && statusCode !== 204 && statusCode !== 304)
    reply.header('content-length', headers['content-length'])
}
