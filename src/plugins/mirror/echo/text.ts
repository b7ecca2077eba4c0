import { describeLazily } from '../../../core/describe/content.js'
import { headText } from '../../../core/describe/pairs.js'
import { acceptWeights } from '../../../core/describe/parameters.js'
import type { RequestFacts } from '../../../core/describe/schema.js'
import { formatHostPort } from '../../../lib/addresses.js'
import type { HeaderPairs } from '../../../lib/http.js'
import { hexEscape } from '../../../lib/text.js'

/** JSON wins a tie when it is named, as in the `application/json, text/plain` that HTTP libraries send. */
export function prefersText(accept: string[] | undefined): boolean {
  if (!accept?.some((value) => /text\/plain/i.test(value))) return false
  const weights = acceptWeights(accept)
  const text = weights.get('text/plain') ?? 0
  const json = weights.get('application/json')
  return text > 0 && (json === undefined ? text >= (weights.get('*/*') ?? 0) : text > json)
}

/** This is read in a terminal, which would obey a control character. */
function withoutControls(text: string): string {
  return text.replace(/(?![\t\n]|\r\n)\p{Cc}/gu, hexEscape)
}

const address = ({ address: host, port }: RequestFacts['client']): string =>
  formatHostPort({ host, port: port ?? 0 })
const headerLines = (pairs: HeaderPairs): string[] =>
  pairs.map(([name, value]) => `${name}: ${headText(value)}`)

/** A short summary, then the request in the form of HTTP/1. The body is as it arrived, apart from chunk framing. */
export function* echoText(facts: RequestFacts, bytes: Buffer, warnings: string[]): Generator<string> {
  const { pod, tls, trailers } = facts
  const { body, body_encoding } = describeLazily(bytes)
  const certificate = tls?.client_chain[0]
  const summary = [
    `Served by ${pod.name} at ${address(facts.server)}`,
    `Client ${address(facts.client)}`,
    tls && `TLS ${[tls.version, tls.cipher, tls.sni && `for ${tls.sni}`].filter(Boolean).join(' ')}`,
    certificate &&
      `Client certificate ${certificate.spiffe_id ?? certificate.subject} (${tls.client_error ?? 'verified'})`,
    `Request ${headText(facts.request_id)} at ${facts.time}`,
    `Body ${bytes.length} bytes${body_encoding === 'base64' ? ', shown in base64' : ''}`,
    ...warnings.map((warning) => `Warning: ${warning}`),
  ]
  const head = [`${facts.method} ${headText(facts.url)} ${facts.protocol}`, ...headerLines(facts.raw_headers)]
  yield withoutControls(`${summary.filter(Boolean).join('\n')}\n\n${head.join('\n')}`)
  if (bytes.length > 0) yield '\n\n'
  for (const piece of body.pieces()) yield withoutControls(piece)
  if (trailers.length > 0) yield withoutControls(`\n\n${headerLines(trailers).join('\n')}`)
  yield '\n'
}
