import type { RelayedPod, RelayResult } from '../../plugins/fleet/schemas.js'
import { api } from '../api.js'

function complaint(pod: RelayedPod): string[] {
  if (pod.status === 'ok' && pod.status_code < 400) return []
  return [
    `${pod.pod ?? pod.address}: ${pod.status === 'ok' ? (messageIn(pod.body) ?? pod.status_code) : pod.detail}`,
  ]
}

function messageIn(body: string): string | undefined {
  try {
    return JSON.parse(body).message
  } catch {
    return undefined
  }
}

/** Sends a request to the pod at an address, or to all of them, and throws what any had against it. */
export async function relay(
  address: string | undefined,
  method: string,
  path: string,
  json?: unknown,
): Promise<void> {
  const scope = address === undefined ? 'all' : `pods/${encodeURIComponent(address)}`
  const { pods } = await api<RelayResult>(`/fleet/${scope}${path}`, { method, json })
  const complaints = pods.flatMap(complaint)
  if (complaints.length > 0) throw new Error(complaints.join('\n'))
}
