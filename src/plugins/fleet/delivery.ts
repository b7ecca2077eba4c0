import { elapsedMs } from '../../lib/durations.js'
import { joinHeaders } from '../../lib/http.js'
import { showBody } from '../../outbound/answers.js'
import type { Member } from './member.js'
import { isFailure, MAX_ANSWER_BYTES, type PeerCall, type PeerClient } from './peer-client.js'
import type { RelayedPod, RelayResult } from './results.js'

/** Shared among the pods of one relay. */
const MAX_TOTAL_BYTES = 16 * 2 ** 20

async function deliverOne(client: PeerClient, { state, route }: Member, call: PeerCall): Promise<RelayedPod> {
  const { pod, address, reachable, error, duration_ms } = state
  // Whatever is at that address has not shown itself to be a pod, so it gets nothing more.
  if (!reachable && error) return { pod, address, ...error, detail: `not sent: ${error.detail}`, duration_ms }
  const started = performance.now()
  const answer = await client.call(route, call)
  const outcome = isFailure(answer)
    ? answer
    : {
        status: 'ok' as const,
        status_code: answer.status,
        headers: joinHeaders(answer.headers),
        ...showBody(answer),
      }
  return { pod, address, ...outcome, duration_ms: elapsedMs(started) }
}

/** Sends one request to each of the pods, and reports in their order. */
export async function deliver(client: PeerClient, members: Member[], call: PeerCall): Promise<RelayResult> {
  const maxBody = Math.min(MAX_ANSWER_BYTES, Math.floor(MAX_TOTAL_BYTES / members.length))
  const send = (member: Member): Promise<RelayedPod> => deliverOne(client, member, { ...call, maxBody })

  // A change comes to this pod last: it may be the pod's end, and the others must have had it by then.
  const last =
    call.method === 'GET' || call.method === 'HEAD' ? undefined : members.find(({ state }) => state.self)
  const others = members.filter((member) => member !== last)
  const pods = await client.each(others, send)
  if (last) pods.splice(members.indexOf(last), 0, await send(last))

  const succeeded = pods.filter((pod) => pod.status === 'ok' && pod.status_code < 400).length
  return { succeeded, failed: pods.length - succeeded, pods }
}
