import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'
import type { Fleet, FleetPod } from '../../plugins/fleet/schemas.js'
import { api, settings } from '../api.js'
import { Select } from '../forms.js'
import { useLoad } from '../hooks.js'
import { Card, Problem } from '../parts.js'
import { MatrixCard } from './matrix.js'
import { FaultForm, Pod } from './pod.js'

const REFRESH_MS = 2000
const SPANS: [string, string][] = [
  ['30s', 'for 30 seconds'],
  ['5m', 'for 5 minutes'],
  ['', 'until switched on'],
]

/** Another pod may answer each call, and it may never have heard from one that has gone silent. */
function withLastKnown(pods: FleetPod[], before: FleetPod[]): FleetPod[] {
  return pods.map((now) => {
    const last = now.pod === null && before.find(({ address }) => address === now.address)
    if (!last) return now
    const { pod, version, node, zone, region, cluster } = last
    return { ...now, pod, version, node, zone, region, cluster }
  })
}

export function FleetView(): VNode {
  const { value, error, reload } = useLoad((signal) => api<Fleet>('/fleet', { signal }), REFRESH_MS)
  const [offFor, setOffFor] = useState('30s')
  const known = useRef<FleetPod[]>([])
  const pods = withLastKnown(value?.pods ?? [], known.current)
  known.current = pods
  const membership = pods
    .map(({ address, reachable }) => `${address} ${reachable}`)
    .sort()
    .join()

  return (
    <>
      <Card
        title="Pods"
        aside={<Select label="A probe stays off" value={offFor} onChange={setOffFor} options={SPANS} />}
      >
        <Problem text={error} />
        {!value && !error && <p class="hint">Asking the pods…</p>}
        <div class="pods">
          {pods.map((pod) => (
            <Pod key={pod.address} pod={pod} offFor={offFor} onChange={reload} />
          ))}
        </div>
        {value?.hint && <p class={value.complete ? 'hint' : 'notice warn'}>{value.hint}</p>}
      </Card>
      {value && !settings.disabled_groups.includes('chaos') && <FaultForm pods={pods} onChange={reload} />}
      {/* A new key drops the old result and measures again. */}
      {value && <MatrixCard key={membership} />}
    </>
  )
}
