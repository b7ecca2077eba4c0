import type { AsyncLocalStorage } from 'node:async_hooks'
import type { IncomingMessage } from 'node:http'
import { type Span, SpanKind, SpanStatusCode, type Tracer } from '@opentelemetry/api'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { UNMATCHED } from '../../core/observe/requests.js'
import { exchangeOf, note } from '../../core/request/exchange.js'
import type { App } from '../../core/types.js'
import { plainAddress } from '../../lib/addresses.js'
import { type HeaderPairs, pairsOf } from '../../lib/http.js'
import { originForm, splitUrl } from '../../lib/urls.js'
import { contextHeaders, parentIn } from './propagation.js'

/** The request being served. */
export interface Serving {
  span: Span
  /** Its trace context headers. */
  arrived: HeaderPairs
}

function finish(span: Span, { method, raw }: FastifyRequest, { raw: response }: FastifyReply): void {
  const { endpoint, outcome } = exchangeOf(raw)
  if (endpoint !== undefined && endpoint !== UNMATCHED) {
    span.updateName(`${method} ${endpoint}`).setAttribute('http.route', endpoint)
  }
  const status = outcome ?? (response.writableFinished ? response.statusCode : undefined)
  if (status !== undefined) span.setAttribute('http.response.status_code', status)
  // An outcome of 400 or more stands for an answer that was cut or never sent.
  if (status === undefined || status >= (outcome === undefined ? 500 : 400)) {
    span.setAttribute('error.type', String(status ?? 'client_left')).setStatus({ code: SpanStatusCode.ERROR })
  }
  span.end()
}

function begin(tracer: Tracer, request: FastifyRequest, reply: FastifyReply): Serving {
  const { raw, method } = request
  const arrived = contextHeaders(pairsOf(raw.rawHeaders))
  const attributes = {
    'http.request.method': method,
    // Without the query, as in the access log: it carries credentials too often.
    'url.path': splitUrl(originForm(exchangeOf(raw).url)).path,
    'url.scheme': request.protocol,
    'network.protocol.version': raw.httpVersionMajor === 2 ? '2' : raw.httpVersion,
    'client.address': plainAddress(raw.socket.remoteAddress),
    'user_agent.original': request.headers['user-agent'],
    'infrabin.request_id': request.id,
  }
  const span = tracer.startSpan(method, { kind: SpanKind.SERVER, attributes }, parentIn(arrived))
  if (span.isRecording()) {
    note(raw, { trace_id: span.spanContext().traceId })
    reply.raw.once('close', () => finish(span, request, reply))
  }
  return { span, arrived }
}

/** Gives each request a span, and makes it the parent of the calls made on its behalf. */
export function traceRequests(
  app: App,
  tracer: Tracer,
  current: AsyncLocalStorage<Serving | undefined>,
): void {
  // A rerouted request passes the hook again, and keeps its span.
  const known = new WeakMap<IncomingMessage, Serving>()

  app.addHook('onRequest', (request, reply, done) => {
    let serving = known.get(request.raw)
    // Probes and scrapes would bury the traces that matter, so they get a span only inside a caller's trace.
    const wanted = !request.routeOptions.config.operational || request.headers.traceparent !== undefined
    if (!serving && wanted) {
      serving = begin(tracer, request, reply)
      known.set(request.raw, serving)
    }
    current.run(serving, done)
  })
}
