import ipaddr from 'ipaddr.js'
import type { Plan } from '../plan.js'
import type { AddressResult } from '../result.js'

function rangeOf(address: string): string {
  return ipaddr.process(address.replace(/%.*/, '')).range()
}

function refused(address: string, port: number): string {
  const range = rangeOf(address)
  if (range === 'loopback') {
    return `Loopback is this pod itself, and probably none of its containers listens on port ${port} at ${address}. Another pod is reached by its Service's name.`
  }
  return `A refusal usually means a Service without ready endpoints (kubectl get endpointslices), a targetPort that the pod does not listen on, or a server bound to 127.0.0.1 only. A firewall that rejects port ${port} looks the same.`
}

function dropped(address: string, port: number): string {
  if (rangeOf(address) === 'unicast') {
    return `Packets are probably being dropped. For an outside address, suspect an egress NetworkPolicy, a missing NAT gateway, or a firewall that does not let this cluster reach port ${port}.`
  }
  return `A silent drop usually means a NetworkPolicy: check egress from this pod and ingress to the target, on the pod's port and not the Service's. It may also be a Service that has no port ${port}, a pod that is gone, or a security group between nodes.`
}

function unreachable({ code, family }: AddressResult): string {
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

function closed({ failed_at, tls }: AddressResult): string {
  const proxy =
    'Probably a sidecar or load balancer accepted the connection and then found nothing behind it: the port is closed, has no ready endpoints, or is denied by mesh policy.'
  if (failed_at === 'tcp') return `${proxy} A plain connect test would call this port open.`
  if (tls?.status === 'error' && tls.verified === null) {
    const sni = tls.sni === null ? 'a client that sends no SNI' : `the SNI ${tls.sni}`
    return `${proxy} A gateway also does this when it has no listener for ${sni}.`
  }
  return `${proxy} The server may also have crashed on the request, or speak another protocol.`
}

export function tcpHint(result: AddressResult, { port }: Plan): string | undefined {
  switch (result.cause) {
    case 'connection_refused':
      return refused(result.address, port)
    case 'connect_timeout':
      return dropped(result.address, port)
    case 'unreachable':
      return unreachable(result)
    case 'closed_after_connect':
      return closed(result)
    default:
      return undefined
  }
}
