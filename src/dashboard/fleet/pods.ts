import type { Fleet, FleetPod, Placement } from '../../plugins/fleet/schemas.js'
import { api } from '../api.js'
import { type Loaded, useLoad } from '../hooks.js'

type Named = Pick<FleetPod, 'pod' | 'address'>

export function nameOf({ pod, address }: Named): string {
  return pod ?? address
}

/** Puts node2 before node10. */
export const inOrder = new Intl.Collator('en', { numeric: true }).compare

/** By zone, node and name, with the unknown last. */
export function byPlace<T extends Named & Placement>(pods: T[]): T[] {
  const key = ({ cluster, region, zone, node, pod }: T): string =>
    [cluster, region, zone, node, pod].map((part) => (part === null ? '1' : `0 ${part}`)).join(' ')
  return pods.toSorted((a, b) => inOrder(key(a), key(b)))
}

/** Another pod may answer each call, and it may never have heard from one that has gone silent. */
function withLastKnown(pods: FleetPod[], before: FleetPod[]): FleetPod[] {
  return pods.map((now) => {
    const last = now.pod === null && before.find(({ address }) => address === now.address)
    if (!last) return now
    const { pod, version, node, zone, region, cluster } = last
    return { ...now, pod, version, node, zone, region, cluster }
  })
}

export type LoadedFleet = Loaded<Fleet> & { pods: FleetPod[] }

/** It outlives each view, so that a pod which dies between two keeps its name. */
let known: FleetPod[] = []

export function useFleet(everyMs = 2000): LoadedFleet {
  const loaded = useLoad((signal) => api<Fleet>('/fleet', { signal }), everyMs)
  if (!loaded.value) return { ...loaded, pods: [] }
  known = byPlace(withLastKnown(loaded.value.pods, known))
  return { ...loaded, pods: known }
}
