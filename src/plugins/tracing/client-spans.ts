import type { AsyncLocalStorage } from 'node:async_hooks'
import type { IncomingMessage } from 'node:http'
import { ROOT_CONTEXT, type Span, SpanKind, SpanStatusCode, type Tracer, trace } from '@opentelemetry/api'
import { expired, onAbort } from '../../lib/deadline.js'
import { codeOf, messageOf } from '../../lib/errors.js'
import { splitUrl } from '../../lib/urls.js'
import type { Interceptor } from '../../outbound/outbound.js'
import { endpointOf } from '../../outbound/target.js'
import { isChosen, withContext } from './propagation.js'
import type { Serving } from './server-spans.js'

function fail(span: Span, type: string, message?: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR, message })
}

function endWith(span: Span, response: IncomingMessage, signal: AbortSignal): void {
  const { statusCode = 0 } = response
  span.setAttribute('http.response.status_code', statusCode)
  if (statusCode >= 400) fail(span, String(statusCode))

  const end = (): void => {
    if (!span.isRecording()) return
    // A caller that wanted only part of the body closes the response itself, which is no failure.
    const cut = signal.aborted
      ? expired(signal)
      : codeOf(response.errored) === 'ECONNRESET' && response.errored
    if (cut) fail(span, codeOf(cut) ?? 'ETIMEDOUT', `the body did not end: ${messageOf(cut)}`)
    span.end()
  }
  const unwatch = onAbort(signal, end)
  response.once('close', () => {
    unwatch()
    end()
  })
}

/** Gives a span to each call that a traced request causes. The pod's own calls, as to Consul, get none. */
export function traceCalls(tracer: Tracer, current: AsyncLocalStorage<Serving | undefined>): Interceptor {
  return async (message, signal, send) => {
    const serving = current.getStore()
    if (!serving) return send(message)

    const { url, method = 'GET', path = url.pathname, headers = [] } = message
    const { host, port } = endpointOf(url)
    const attributes = {
      'http.request.method': method,
      'url.full': url.origin + splitUrl(path).path,
      'server.address': host,
      'server.port': port,
    }
    const parent = trace.setSpan(ROOT_CONTEXT, serving.span)
    const span = tracer.startSpan(method, { kind: SpanKind.CLIENT, attributes }, parent)
    try {
      const { arrived } = serving
      const sent = isChosen(headers, arrived) ? headers : withContext(headers, span.spanContext(), arrived)
      const response = await send({ ...message, headers: sent })
      endWith(span, response, signal)
      return response
    } catch (error) {
      fail(span, codeOf(error) ?? 'cancelled', messageOf(error))
      span.end()
      throw error
    }
  }
}
