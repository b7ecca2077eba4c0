import type { FastifyRequest } from 'fastify'
import { plainAddress } from '../../lib/addresses.js'
import { isoTime } from '../../lib/durations.js'
import { type HeaderPairs, pairsOf } from '../../lib/http.js'
import { originForm, splitUrl } from '../../lib/urls.js'
import { exchangeOf } from '../request/exchange.js'
import { describeBasicAuth, describeJwt } from './credentials.js'
import { describeForwarded } from './forwarded.js'
import { cookiePairs, headerLists, queryPairs } from './pairs.js'
import type { RequestFacts } from './schema.js'
import { describeTls } from './tls.js'
import { describeTrace } from './trace.js'

export type { RequestDescription, RequestFacts } from './schema.js'

/**
 * Never fails on what a request holds. Call it after the body is read, since trailers follow that.
 * `pairs` are the headers to describe, for a caller that withholds some.
 */
export function describeRequest(
  { raw, method, server }: FastifyRequest,
  pairs: HeaderPairs = pairsOf(raw.rawHeaders),
): RequestFacts {
  const { id, url, started } = exchangeOf(raw)
  const { path, query } = splitUrl(url)
  const { socket } = raw
  const { pod, namespace, ip, node, zone, version, instance } = server.identity
  const headers = headerLists(pairs)
  return {
    method,
    url,
    path: path.includes('://') ? originForm(path) : path,
    protocol: raw.httpVersionMajor === 2 ? 'HTTP/2' : `HTTP/${raw.httpVersion}`,
    request_id: id,
    time: isoTime(Date.now() - Math.floor(performance.now() - started)),
    client: { address: plainAddress(socket.remoteAddress), port: socket.remotePort ?? null },
    server: { address: plainAddress(socket.localAddress), port: socket.localPort ?? null },
    pod: { name: pod, namespace, ip, node, zone, version, instance },
    raw_headers: pairs,
    headers,
    trailers: pairsOf(raw.rawTrailers ?? []),
    cookies: cookiePairs(headers.cookie),
    raw_query: query,
    query: queryPairs(query),
    forwarded: describeForwarded(headers),
    trace: describeTrace(headers),
    basic_auth: describeBasicAuth(headers.authorization),
    jwt: describeJwt(headers.authorization),
    tls: describeTls(socket),
  }
}
