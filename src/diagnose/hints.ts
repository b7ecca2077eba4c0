import ipaddr from 'ipaddr.js'
import { formatHostPort } from '../lib/addresses.js'
import { formatDuration } from '../lib/durations.js'
import { headerValue } from '../lib/http.js'
import { envoyHint } from './envoy-hints.js'
import type { Plan } from './plan.js'
import type { AddressResult, Certificate, HttpPhase } from './result.js'

function rangeOf(address: string): string {
  return ipaddr.process(address.replace(/%.*/, '')).range()
}

function refusedHint(address: string, port: number): string {
  const range = rangeOf(address)
  if (range === 'loopback') {
    return `Loopback is this pod itself, and probably none of its containers listens on port ${port} at ${address}. Another pod is reached by its Service's name.`
  }
  return `A refusal usually means a Service without ready endpoints (kubectl get endpointslices), a targetPort that the pod does not listen on, or a server bound to 127.0.0.1 only. A firewall that rejects port ${port} looks the same.`
}

function connectTimeoutHint(address: string, port: number): string {
  if (rangeOf(address) === 'unicast') {
    return `Packets are probably being dropped. For an outside address, suspect an egress NetworkPolicy, a missing NAT gateway, or a firewall that does not let this cluster reach port ${port}.`
  }
  return `A silent drop usually means a NetworkPolicy: check egress from this pod and ingress to the target, on the pod's port and not the Service's. It may also be a Service that has no port ${port}, a pod that is gone, or a security group between nodes.`
}

function unreachableHint({ code, family }: AddressResult): string {
  if (code === 'EMFILE' || code === 'ENFILE') {
    return 'This pod has run out of file descriptors, so the target is probably not at fault.'
  }
  if (code === 'EHOSTUNREACH') {
    return 'No host answers at that address, or a router rejects it. Probably the pod is gone and its endpoint or DNS record is stale, its node is down, or a firewall on the node rejects the packets.'
  }
  if (code === 'EACCES' || code === 'EPERM' || code === 'EINVAL') {
    return 'The connection was forbidden, probably by a prohibit or blackhole route (see /routes), a firewall, or an eBPF rule of the CNI.'
  }
  return family === 6
    ? 'This pod probably has no IPv6 address or route (see /routes). That is usual in an IPv4 cluster, where most clients fall back to IPv4; family=4 leaves these addresses out.'
    : 'This pod probably has no route that covers the address (see /routes). Without a default route, suspect the CNI plugin, or a cluster that has only IPv6.'
}

function closedHint({ failed_at, tls }: AddressResult): string {
  const proxy =
    'Probably a sidecar or load balancer accepted the connection and then found nothing behind it: the port is closed, has no ready endpoints, or is denied by mesh policy.'
  if (failed_at === 'tcp') return `${proxy} A plain connect test would call this port open.`
  if (tls?.status === 'error' && tls.verified === null) {
    const sni = tls.sni === null ? 'a client that sends no SNI' : `the SNI ${tls.sni}`
    return `${proxy} A gateway also does this when it has no listener for ${sni}.`
  }
  return `${proxy} The server may also have crashed on the request, or speak another protocol.`
}

/** What ingress-nginx and Traefik serve for a host that they have no certificate for. */
const PLACEHOLDER = /Kubernetes Ingress Controller Fake Certificate|TRAEFIK DEFAULT CERT/

function knownCertificateHint(leaf: Certificate | undefined): string | undefined {
  if (PLACEHOLDER.test(leaf?.subject ?? '')) {
    return "This is the ingress controller's placeholder certificate. Probably no Ingress lists this host under tls, or its Secret is missing or in another namespace."
  }
  if (leaf?.names.length && leaf.names.every((name) => name.startsWith('URI:spiffe://'))) {
    return 'This is a mesh identity, with no host name in it, so a sidecar probably answered. Call it with plain http:// from a pod in the mesh, and let the sidecars do the TLS.'
  }
  return undefined
}

function untrustedHint({ code }: AddressResult, { tls }: Plan): string {
  if (tls?.hasCa) {
    return 'The given ca is probably not the authority that signed this certificate, as after a rotation, or the server leaves out an intermediate certificate.'
  }
  if (code === 'DEPTH_ZERO_SELF_SIGNED_CERT') {
    return 'A self-signed certificate is often a default that was never replaced. If it is meant, pass it as ca; insecure goes on without verifying.'
  }
  const chain =
    code === 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'
      ? 'If the issuer is public, the server leaves out its intermediate: tls.crt must hold the whole chain.'
      : 'An issuer that you do not expect suggests a proxy that inspects TLS.'
  return `The issuer is probably a private authority: pass its certificate, often ca.crt in the Secret, as ca. ${chain}`
}

function handshakeHint({ code, detail, tls }: AddressResult, plan: Plan): string {
  const text = `${code} ${detail}`.toLowerCase().replaceAll('_', ' ')
  if (text.includes('no application protocol')) {
    return `The server takes none of the offered protocols. It probably speaks only HTTP/2, as gRPC does: check tls://${formatHostPort(plan)} with alpn h2.`
  }
  if (/protocol version|unsupported protocol/.test(text)) {
    return 'The two sides share no TLS version. This check offers 1.2 and 1.3, so the server is probably limited to an older one.'
  }
  const sni = tls?.sni ? `the SNI ${tls.sni}` : 'a client that sends no SNI; set sni'
  return `Probably the server has no certificate for ${sni}. Otherwise the two sides share no cipher.`
}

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
  const body = excerpt ?? ''
  const known = envoyHint(status_code, body, headers)
  if (known) return known
  if (status_code < 500) return BY_TEXT.find(([pattern]) => pattern.test(body))?.[1]
  return (
    BY_STATUS[status_code] ??
    'The network path works, and the fault is probably in the application: read its log.'
  )
}

function responseTimeoutHint({ status_code, headers }: HttpPhase): string {
  if (status_code === null) {
    return "The connection is open, so a NetworkPolicy is unlikely, unless a sidecar accepted on the target's behalf. Probably the application is stuck, starved of CPU or waiting for a dependency. A wrong MTU can also lose large packets (see /routes)."
  }
  const isStream = /event-stream|ndjson/.test(headerValue(Object.entries(headers), 'content-type') ?? '')
  return isStream
    ? 'The answer is a stream, which is probably not meant to end. Method HEAD, or another path, checks the server without it.'
    : 'The headers came but the body stalled. Probably the application is slow to produce it, or full-sized packets are lost to a wrong MTU (see /routes).'
}

function causeHint(result: AddressResult, plan: Plan): string | null | undefined {
  const { cause, address, speaks, tls, http } = result
  const known = knownCertificateHint(tls?.certificates[0])
  switch (cause) {
    case 'connection_refused':
      return refusedHint(address, plan.port)
    case 'connect_timeout':
      return connectTimeoutHint(address, plan.port)
    case 'unreachable':
      return unreachableHint(result)
    case 'closed_after_connect':
      return closedHint(result)
    case 'not_tls':
      return speaks === 'HTTP'
        ? 'The port speaks plain HTTP, so the URL should probably start with http://. TLS often ends at the ingress or the sidecar, or the Service sends its TLS port to a plain targetPort.'
        : 'The port probably speaks a plain protocol, or one that starts TLS later (STARTTLS), as databases and mail servers do. Check the scheme and the targetPort.'
    case 'cert_expired':
      return "Probably renewal has failed (with cert-manager: kubectl describe certificate), or the Secret is new and the server has not reloaded it. If the date is not past, check this node's clock."
    case 'cert_not_yet_valid':
      return "Probably this node's clock is behind, or the issuer's is ahead."
    case 'cert_name_mismatch':
      if (known) return known
      return tls?.sni
        ? "Probably the server has no certificate for this name and sent its default, or the certificate lacks this form of the Service's name. Set sni to a name that it lists, or add this one to it."
        : 'No SNI was sent, and certificates seldom list addresses. You probably want to set sni to the name that clients use.'
    case 'cert_untrusted':
      return known ?? untrustedHint(result, plan)
    case 'client_cert_required':
      return 'The server most likely requires mutual TLS. In a mesh with strict mTLS, call from a pod that has a sidecar; otherwise pass cert and key.'
    case 'client_cert_rejected':
      return "Probably the client certificate has expired, comes from an authority that the server does not trust, or names an identity that it does not allow. The server's log says which."
    case 'handshake_failed':
      return handshakeHint(result, plan)
    case 'handshake_timeout':
      return 'Small packets get through, since TCP connected. Probably the port does not speak TLS and is waiting for more, a proxy accepted for a backend that is silent, or large packets are lost to a wrong MTU (see /routes).'
    case 'not_http':
      return speaks === 'HTTP'
        ? 'The answer starts as HTTP but breaks its rules, probably with a malformed, repeated or oversized header. A proxy is likely to turn it into a 502.'
        : "Probably the port, or the Service's targetPort, belongs to another protocol. The excerpt shows what it sent."
    case 'response_timeout':
      return http && responseTimeoutHint(http)
    case 'truncated_body':
      return "Probably the pod was killed while it answered (a rollout, or OOMKilled), a proxy's timeout cut the stream, or the application announces the wrong Content-Length."
    default:
      return http && replyHint(http)
  }
}

/** When a phase times out after starting near the deadline, the earlier phases caused the delay. */
function lateStartHint({ code, tcp, tls, http }: AddressResult, { timeoutMs }: Plan): string | undefined {
  const { start_ms } = http ?? tls ?? tcp
  if (code !== 'ETIMEDOUT' || start_ms < timeoutMs * 0.75) return undefined
  return `The phases before this one used ${formatDuration(Math.round(start_ms))} of the ${formatDuration(timeoutMs)}, so the delay is probably there. Try a longer timeout.`
}

function wrongProtocolHint({ status, speaks }: AddressResult, { protocol }: Plan): string | undefined {
  if (status === 'ok' || speaks === null) return undefined
  if (speaks === 'TLS') {
    return protocol === 'http'
      ? 'The port speaks TLS, so the URL should probably start with https://. In a mesh, this is also how a pod under strict mTLS treats a client that has no sidecar.'
      : undefined
  }
  if (speaks === 'HTTP/2') {
    return 'The port speaks only HTTP/2, so it is probably a gRPC server. A proxy in front of it needs to be told: set appProtocol on the Service port.'
  }
  if (speaks !== 'HTTP') {
    return `The port speaks ${speaks}. Probably the port, or the Service's targetPort, is the wrong one; if not, check it as host:port.`
  }
  return undefined
}

/** What a result usually means in a cluster, and where to look. */
export function hintFor(result: AddressResult, plan: Plan): string | null {
  return lateStartHint(result, plan) ?? wrongProtocolHint(result, plan) ?? causeHint(result, plan) ?? null
}
