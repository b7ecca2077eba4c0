import type { FastifyContextConfig, FastifyReply, FastifyRequest } from 'fastify'
import { plainAddress } from '../../lib/addresses.js'
import { elapsedMs, isoTime } from '../../lib/durations.js'
import { splitUrl } from '../../lib/urls.js'
import { type Exchange, exchangeOf } from '../request/exchange.js'
import type { App } from '../types.js'

type Writer = (exchange: Exchange, status: number, durationMs: number, client: string | undefined) => void

/** About how long a line is without its path. */
const USUAL_CHARS = 200

/** Queries and the user part of an absolute URL carry credentials too often to be logged. */
function loggedPath(url: string): string {
  const { path } = splitUrl(url)
  return path.startsWith('/') ? path : path.replace(/^([a-z]+:\/\/)[^/]*@/i, '$1')
}

/** The inside of a JSON string. Most values need no escape, and finding that out is quicker than `JSON.stringify`. */
function escaped(text: string): string {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return JSON.stringify(text).slice(1, -1)
  }
  return text
}

/** ACCESS_LOG alone decides about these lines, whatever LOG_LEVEL is, short of `silent`. */
export function hasAccessLog({ ACCESS_LOG, LOG_LEVEL }: App['config']): boolean {
  return ACCESS_LOG && LOG_LEVEL !== 'silent'
}

/** Writes the line that pino would, without it: its general way cost a twentieth of a small request. */
export function accessLineWriter({ identity, logSink }: App): Writer {
  const pod = escaped(identity.pod)
  return ({ id, isIdGiven, method, url, notes }, status, durationMs, client) => {
    const now = Date.now()
    logSink.writeLater(USUAL_CHARS + url.length, () => {
      let line = `{"level":"info","time":"${isoTime(now)}","pod":"${pod}","request_id":"`
      line += `${isIdGiven ? escaped(id) : id}","method":"${escaped(method)}","path":"${escaped(loggedPath(url))}`
      line += `","status":${status},"duration_ms":${durationMs},"client":"${escaped(plainAddress(client))}`
      if (!notes) return `${line}","msg":"request"}\n`
      return `${line}",${JSON.stringify({ ...notes, msg: 'request' }).slice(1)}\n`
    })
  }
}

/** The one `endpoint` label for all paths that match no route. */
export const UNMATCHED = 'unmatched'
const CLIENT_LEFT = 499

/** Returns the function that gets a request counted and logged, once, when its response ends or its client leaves. */
export function observer(
  app: App,
): (
  request: FastifyRequest,
  reply: FastifyReply,
  route: FastifyContextConfig & { url?: string },
) => Exchange {
  const { config, metrics } = app
  const log = hasAccessLog(config) ? accessLineWriter(app) : undefined

  return (request, reply, route) => {
    const exchange = exchangeOf(request.raw)
    const rerouted = exchange.endpoint !== undefined
    exchange.endpoint = route.url ?? UNMATCHED
    exchange.operational = route.operational === true
    if (rerouted) return exchange

    const { method } = exchange
    const response = reply.raw
    const { socket, httpVersionMajor } = request.raw
    // A closed socket no longer knows its peer.
    const client = socket.remoteAddress
    metrics.inFlight++

    response.on('close', () => {
      // In HTTP/1 Node also calls a response finished when its last write failed.
      const delivered = response.writableFinished && (httpVersionMajor === 2 || !socket.destroyed)
      const status = exchange.outcome ?? (delivered ? response.statusCode : CLIENT_LEFT)
      const duration = elapsedMs(exchange.started)
      metrics.inFlight--
      metrics.requests.count(method, exchange.endpoint ?? UNMATCHED, status, duration / 1000)
      if (!log || (exchange.operational && status < 400 && !config.ACCESS_LOG_PROBES)) return
      log(exchange, status, duration, client)
    })
    return exchange
  }
}
