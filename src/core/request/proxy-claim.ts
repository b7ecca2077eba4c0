import type { Socket } from 'node:net'
import type { FastifyRequest } from 'fastify'
import type { ProxyClaim } from '../describe/schema.js'
import { RELAY_HEADER } from './relay-mark.js'

// A property and not a WeakMap, because an HTTP/2 request has only a proxy of its socket.
const CLAIM = Symbol('proxyClaim')
type Marked = Socket & { [CLAIM]?: ProxyClaim }

export const NO_PROXY_HEADER =
  'this connection began without a PROXY header, and PROXY_PROTOCOL is required; have the proxy in front send one, or set it to optional'

export function markProxyClaim(socket: Marked, claim: ProxyClaim | undefined): void {
  socket[CLAIM] = claim
}

/** What the connection's PROXY header said, if it had one. */
export function proxyClaimOf(socket: Marked | undefined): ProxyClaim | undefined {
  return socket?.[CLAIM]
}

/** The kubelet, Prometheus and other infrabin pods call a pod directly, and so never send a PROXY header. */
export function comesDirectly({ headers, routeOptions: { config, url } }: FastifyRequest): boolean {
  if (config.operational || url?.startsWith('/fleet/')) return true
  return headers[RELAY_HEADER] !== undefined || headers['x-infrabin-chain'] !== undefined
}
