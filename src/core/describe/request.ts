import type { FastifyRequest } from 'fastify'
import { plainAddress } from '../../lib/addresses.js'
import { isoTime } from '../../lib/durations.js'
import { type HeaderPairs, pairsOf } from '../../lib/http.js'
import { originForm, splitUrl } from '../../lib/urls.js'
import type { Identity } from '../identity.js'
import { exchangeOf } from '../request/exchange.js'
import type { BodyFields } from './body.js'
import { type BasicAuth, describeBasicAuth, describeJwt, type Jwt } from './credentials.js'
import { describeForwarded, type Forwarded } from './forwarded.js'
import { cookiePairs, type HeaderLists, headerLists, type Pairs, queryPairs } from './pairs.js'
import { describeTls, type TlsFacts } from './tls.js'
import { describeTrace, type TraceContext } from './trace.js'

export interface Endpoint {
  address: string
  port: number | null
}

/** All of a request but its body, as plain JSON. What does not apply is null. */
export interface RequestFacts {
  method: string
  /** The request target as sent. */
  url: string
  path: string
  protocol: string
  request_id: string
  /** When the head arrived. */
  time: string
  /** The socket's two ends. What proxies claim is in `forwarded`. */
  client: Endpoint
  server: Endpoint
  pod: { name: string } & Pick<Identity, 'namespace' | 'ip' | 'node' | 'zone' | 'version' | 'instance'>
  /** One character for each byte, so that nothing is lost. HTTP/2's pseudo-headers are among them. */
  raw_headers: HeaderPairs
  headers: HeaderLists
  trailers: HeaderPairs
  cookies: Pairs
  raw_query: string
  query: Pairs
  forwarded: Forwarded | null
  trace: TraceContext | null
  basic_auth: BasicAuth | null
  jwt: Jwt | null
  tls: TlsFacts | null
}

/** The whole description: `describeRequest`, then `describeBody` with its `headers`. */
export type RequestDescription<Text = string> = RequestFacts & BodyFields<Text>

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
