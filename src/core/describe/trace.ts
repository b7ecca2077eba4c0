import { listItems } from './parameters.js'
import type { HeaderLists, TraceContext } from './schema.js'

const TRACEPARENT = /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-.*)?$/
const B3_SINGLE = /^(?:((?:[\da-f]{16}){1,2})-([\da-f]{16})(?:-([01d]))?(?:-([\da-f]{16}))?|([01d]))$/
const B3_IDS = /^(?:(?:[\da-f]{16}){1,2} [\da-f]{16} (?:[\da-f]{16})?| {2})$/

function w3c(values: string[], tracestate: string[] | undefined): TraceContext['w3c'] {
  if (values.length > 1) return { error: `traceparent was sent ${values.length} times` }
  const [, version, traceId, parentId, flags = '', rest] = TRACEPARENT.exec(values[0] ?? '') ?? []
  // Only a later version may add fields.
  if (!traceId || !parentId || (version === '00' && rest !== undefined)) {
    return { error: 'traceparent is not 00-TRACE-PARENT-FLAGS in lower-case hex, with ids that are not zero' }
  }
  const sampled = (Number.parseInt(flags, 16) & 1) === 1
  return { trace_id: traceId, parent_id: parentId, sampled, tracestate: listItems(tracestate) }
}

function b3(
  state: string | undefined,
  traceId?: string,
  spanId?: string,
  parentId?: string,
): TraceContext['b3'] {
  return {
    trace_id: traceId ?? null,
    span_id: spanId ?? null,
    parent_span_id: parentId ?? null,
    sampled: state === undefined ? null : ['1', 'd', 'true'].includes(state),
    debug: state === 'd',
  }
}

function b3Single(value: string): TraceContext['b3'] {
  const [match, traceId, spanId, state, parentId, stateAlone] = B3_SINGLE.exec(value) ?? []
  if (!match) return { error: 'b3 is not TRACE-SPAN[-SAMPLED[-PARENT]] in lower-case hex' }
  return b3(state ?? stateAlone, traceId, spanId, parentId)
}

function b3Multiple(headers: HeaderLists): TraceContext['b3'] {
  const state = headers['x-b3-flags']?.[0] === '1' ? 'd' : headers['x-b3-sampled']?.[0]
  if (state === undefined && !headers['x-b3-traceid'] && !headers['x-b3-spanid']) return undefined
  const ids = ['traceid', 'spanid', 'parentspanid'].map((name) => headers[`x-b3-${name}`]?.[0])
  if (B3_IDS.test(ids.join(' '))) return b3(state, ...ids)
  return { error: 'X-B3-TraceId needs 16 or 32 digits of lower-case hex, and X-B3-SpanId and its parent 16' }
}

export function describeTrace(headers: HeaderLists): TraceContext | null {
  const { traceparent, tracestate } = headers
  const zipkin = headers.b3 ? b3Single(headers.b3[0] ?? '') : b3Multiple(headers)
  if (!traceparent && !zipkin) return null
  return { ...(traceparent && { w3c: w3c(traceparent, tracestate) }), ...(zipkin && { b3: zipkin }) }
}
