import type { VNode } from 'preact'
import type { RequestDescription } from '../core/describe/schema.js'
import { counted, pretty } from './format.js'
import { Code, Facts } from './parts.js'

function Section({ title, pairs }: { title: string; pairs: [string, string][] | undefined }): VNode | null {
  return pairs?.length ? (
    <>
      <h3>{title}</h3>
      <Facts pairs={pairs} />
    </>
  ) : null
}

function Body({ request }: { request: RequestDescription }): VNode | null {
  const { body, body_size, body_encoding, json, form, parts, parse_error, compressed } = request
  if (body_size === 0 && !parse_error) return null
  const notes = [
    counted(body_size, 'byte'),
    body_encoding === 'base64' && 'shown as base64',
    compressed && `sent as ${compressed.encoding}`,
  ]
  const parsed = json === undefined ? parts : json
  return (
    <>
      <h3>
        Body <small>{notes.filter(Boolean).join(', ')}</small>
      </h3>
      {parse_error && <p class="notice warn">{parse_error}</p>}
      {form ? <Facts pairs={form} /> : <Code text={parsed === undefined ? body : pretty(parsed)} />}
    </>
  )
}

/** A request as /echo and bins describe it. */
export function Formatted({ request }: { request: RequestDescription }): VNode {
  const { forwarded, trace, basic_auth, jwt, tls } = request
  const extras = Object.entries({
    Forwarded: forwarded,
    'Trace context': trace,
    'Basic credentials': basic_auth,
    'JWT, unverified': jwt,
    TLS: tls,
  })
  return (
    <div class="description">
      <Facts
        pairs={[
          ['Request', `${request.method} ${request.url} ${request.protocol}`],
          ['From', `${request.client.address}, port ${request.client.port}`],
          ['Pod', request.pod.name],
          ['Time', request.time],
        ]}
      />
      <Section title="Query" pairs={request.query} />
      <Section title="Headers" pairs={request.raw_headers} />
      <Section title="Cookies" pairs={request.cookies} />
      <Body request={request} />
      <Section title="Trailers" pairs={request.trailers} />
      {extras.map(
        ([title, value]) =>
          value && (
            <div key={title}>
              <h3>{title}</h3>
              <Code text={pretty(value)} />
            </div>
          ),
      )}
    </div>
  )
}

export function Raw({ request }: { request: RequestDescription }): VNode {
  const { method, url, protocol, raw_headers, body, body_encoding, compressed } = request
  const changed = [
    compressed && `unpacked from ${compressed.encoding}`,
    body_encoding === 'base64' && 'shown as base64',
  ].filter(Boolean)
  return (
    <>
      <Code
        text={[`${method} ${url} ${protocol}`, ...raw_headers.map((pair) => pair.join(': ')), '', body].join(
          '\n',
        )}
      />
      {changed.length > 0 && <p class="hint">The body is {changed.join(' and ')}.</p>}
    </>
  )
}
