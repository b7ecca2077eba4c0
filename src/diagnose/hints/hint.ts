import { formatDuration } from '../../lib/durations.js'
import type { Plan } from '../plan.js'
import type { AddressResult } from '../result.js'
import { httpHint } from './http.js'
import { tcpHint } from './tcp.js'
import { tlsHint } from './tls.js'

/** A phase that was left little of the time is not to blame for running out of it. */
function starvedHint({ code, tcp, tls, http }: AddressResult, { timeoutMs }: Plan): string | undefined {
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
  return (
    starvedHint(result, plan) ??
    wrongProtocolHint(result, plan) ??
    tcpHint(result, plan) ??
    tlsHint(result, plan) ??
    httpHint(result) ??
    null
  )
}
