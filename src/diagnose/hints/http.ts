import { headerValue } from '../../lib/http.js'
import type { AddressResult, HttpPhase } from '../result.js'
import { envoyHint, type Reply } from './envoy.js'

const BY_STATUS: Record<number, string> = {
  502: 'The network path works. A 502 usually comes from a proxy whose backend refused, closed early or speaks another protocol: check its targetPort, and whether the backend expects TLS.',
  503: 'The network path works. A 503 usually comes from an ingress whose Service has no ready endpoints, or from an application that is starting, draining or overloaded.',
  504: "The network path works. A 504 usually comes from a proxy that gave up on its backend: the application is slow, or a NetworkPolicy drops the proxy's packets to it.",
}

/** Servers that answer a mistake about TLS with a 400 of their own. */
const BY_TEXT: [RegExp, string][] = [
  [
    /HTTP request (was sent )?to (an )?HTTPS|speaking plain HTTP to an SSL/i,
    'The server says that this port expects TLS, so the URL should probably start with https://.',
  ],
  [/No required SSL certificate/i, 'The server most likely requires mutual TLS: pass cert and key.'],
]

function replyHint({ status_code, headers, excerpt }: HttpPhase): string | undefined {
  if (status_code === null || status_code < 400) return undefined
  const pairs = Object.entries(headers)
  const reply: Reply = {
    status: status_code,
    body: excerpt ?? '',
    header: (name) => headerValue(pairs, name),
  }
  const known = envoyHint(reply)
  if (known) return known
  if (status_code < 500) return BY_TEXT.find(([pattern]) => pattern.test(reply.body))?.[1]
  return (
    BY_STATUS[status_code] ??
    'The network path works, and the fault is probably in the application: read its log.'
  )
}

function timeoutHint({ status_code, headers }: HttpPhase): string {
  if (status_code === null) {
    return "The connection is open, so a NetworkPolicy is unlikely, unless a sidecar accepted on the target's behalf. Probably the application is stuck, starved of CPU or waiting for a dependency. A wrong MTU can also lose large packets (see /routes)."
  }
  const isStream = /event-stream|ndjson/.test(headerValue(Object.entries(headers), 'content-type') ?? '')
  return isStream
    ? 'The answer is a stream, which is probably not meant to end. Method HEAD, or another path, checks the server without it.'
    : 'The headers came but the body stalled. Probably the application is slow to produce it, or full-sized packets are lost to a wrong MTU (see /routes).'
}

export function httpHint({ cause, http, speaks }: AddressResult): string | undefined {
  if (!http) return undefined
  switch (cause) {
    case 'not_http':
      return speaks === 'HTTP'
        ? 'The answer starts as HTTP but breaks its rules, probably with a malformed, repeated or oversized header. A proxy is likely to turn it into a 502.'
        : "Probably the port, or the Service's targetPort, belongs to another protocol. The excerpt shows what it sent."
    case 'response_timeout':
      return timeoutHint(http)
    case 'truncated_body':
      return "Probably the pod was killed while it answered (a rollout, or OOMKilled), a proxy's timeout cut the stream, or the application announces the wrong Content-Length."
    default:
      return replyHint(http)
  }
}
