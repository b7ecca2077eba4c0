import { localAddress, ownAddress } from '../../core/identity.js'
import type { App } from '../../core/types.js'
import { formatHostPort } from '../../lib/addresses.js'
import { elapsedMs } from '../../lib/durations.js'
import { answeredBy, jsonOf } from '../../outbound/answers.js'
import type { Peer } from './discovery.js'
import { isFailure, type PeerClient, unexpected } from './peer-client.js'
import type { FleetPod } from './results.js'
import { ownState, readState } from './state.js'

const MAX_STATE_BYTES = 256 * 1024
const UNKNOWN = {
  instance: null,
  version: null,
  node: null,
  zone: null,
  ready: null,
  live: null,
  faults: null,
}

export interface Member {
  state: FleetPod
  /** How other pods reach it. */
  peer: Peer
  /** How this pod reaches it: the same, except over loopback for itself. */
  route: Peer
}

export function selfMember(app: App, peer: Peer = { address: formatHostPort(ownAddress(app)) }): Member {
  const { pod, ...own } = ownState(app)
  return {
    state: { pod, address: peer.address, self: true, reachable: true, ...own, duration_ms: 0, error: null },
    peer,
    route: { address: formatHostPort(localAddress(app)) },
  }
}

/** Asks whoever is at a peer's address to describe itself. It may turn out to be this pod. */
export async function askPeer(
  app: App,
  client: PeerClient,
  peer: Peer,
  lastName: string | null,
): Promise<Member> {
  const { address } = peer
  if (address === formatHostPort(ownAddress(app))) return selfMember(app, peer)
  const started = performance.now()
  const answer = await client.call(peer, {
    path: '/fleet/self',
    headers: client.credentials,
    timeoutMs: app.config.FLEET_TIMEOUT,
    maxBody: MAX_STATE_BYTES,
  })
  const duration_ms = elapsedMs(started)
  const member = (facts: Partial<FleetPod>): Member => ({
    state: {
      pod: lastName,
      address,
      self: false,
      reachable: false,
      ...UNKNOWN,
      duration_ms,
      error: null,
      ...facts,
    },
    peer,
    route: peer,
  })
  if (isFailure(answer)) return member({ error: answer })

  const told = readState(jsonOf(answer))
  if (told?.instance === app.identity.instance) return selfMember(app, peer)
  if (told) {
    // Picked by name, so that a peer cannot overwrite what this pod found out itself.
    const { pod, instance, version, node, zone, ready, live, faults } = told
    return member({ reachable: true, pod, instance, version, node, zone, ready, live, faults })
  }
  // Even a refusal names its pod in the headers.
  const signed = answeredBy(answer)
  return member({
    ...(signed.pod !== null && { ...signed, reachable: true }),
    error: unexpected(peer, answer),
  })
}
