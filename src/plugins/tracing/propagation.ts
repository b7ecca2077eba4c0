import { type Context, ROOT_CONTEXT, type SpanContext, TraceFlags, trace } from '@opentelemetry/api'
import { TraceState } from '@opentelemetry/core'
import { headerLists } from '../../core/describe/pairs.js'
import { describeTrace } from '../../core/describe/trace.js'
import { type HeaderPairs, headerValue } from '../../lib/http.js'

const CONTEXT_HEADER = /^(traceparent|tracestate|b3|x-b3-.*)$/i

export function contextHeaders(pairs: HeaderPairs): HeaderPairs {
  return pairs.filter(([name]) => CONTEXT_HEADER.test(name))
}

function remote(traceId: string, spanId: string, sampled: boolean, traceState?: TraceState): Context {
  const traceFlags = sampled ? TraceFlags.SAMPLED : TraceFlags.NONE
  return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags, traceState, isRemote: true })
}

/** The caller's span: by W3C, else by B3. Without either, or with a malformed one, a new trace starts. */
export function parentIn(headers: HeaderPairs): Context {
  const { w3c, b3 } = describeTrace(headerLists(headers)) ?? {}
  if (w3c && 'trace_id' in w3c) {
    const state = w3c.tracestate.length > 0 ? new TraceState(w3c.tracestate.join(',')) : undefined
    return remote(w3c.trace_id, w3c.parent_id, w3c.sampled, state)
  }
  if (b3 && 'trace_id' in b3 && b3.trace_id && b3.span_id) {
    return remote(b3.trace_id.padStart(32, '0'), b3.span_id, b3.sampled ?? true)
  }
  return ROOT_CONTEXT
}

/** Whether `outgoing` names a span other than the one that `arrived`, as only a caller's own choice would. */
export function isChosen(outgoing: HeaderPairs, arrived: HeaderPairs): boolean {
  return ['traceparent', 'b3', 'x-b3-traceid'].some((name) => {
    const value = headerValue(outgoing, name)
    return value !== undefined && value !== headerValue(arrived, name)
  })
}

/** `outgoing` with `span` as its context: in W3C, and in each form of B3 that `arrived`. */
export function withContext(outgoing: HeaderPairs, span: SpanContext, arrived: HeaderPairs): HeaderPairs {
  const { traceId, spanId, traceFlags, traceState } = span
  const sampled = String(traceFlags & TraceFlags.SAMPLED)
  // A tracer with 64-bit ids would not know its own trace by the padded one.
  const b3Id = traceId.replace(/^0{16}/, '')
  const state = traceState?.serialize()
  const fresh = {
    traceparent: `00-${traceId}-${spanId}-0${sampled}`,
    ...(state && { tracestate: state }),
    ...(headerValue(arrived, 'b3') && { b3: `${b3Id}-${spanId}-${sampled}` }),
    ...(headerValue(arrived, 'x-b3-traceid') && {
      'x-b3-traceid': b3Id,
      'x-b3-spanid': spanId,
      'x-b3-sampled': sampled,
    }),
  }
  return [...outgoing.filter(([name]) => !CONTEXT_HEADER.test(name)), ...Object.entries(fresh)]
}
