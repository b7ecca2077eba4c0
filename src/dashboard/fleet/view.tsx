import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { FleetPod } from '../../plugins/fleet/schemas.js'
import { counted, grouped } from '../format.js'
import { Badge, Card } from '../parts.js'
import { Controls, DEFAULT_SPAN } from './controls.js'
import { MatrixCard } from './matrix.js'
import { Pod, troubleOf } from './pod.js'
import { useFleet } from './pods.js'

function zoneOf({ cluster, region, zone }: FleetPod): string {
  return [cluster, region, zone ?? 'Zone unknown'].filter(Boolean).join(' · ')
}

function Counts({ pods }: { pods: FleetPod[] }): VNode {
  const faulty = pods.filter(({ faults }) => faults?.length).length
  return (
    <>
      <Badge>{counted(pods.length, 'pod')}</Badge>
      {grouped(pods, troubleOf).map(
        ([trouble, { length }]) =>
          trouble && (
            <Badge key={trouble} tone="bad">
              {length} {trouble}
            </Badge>
          ),
      )}
      {faulty > 0 && <Badge tone="warn">{faulty} with faults</Badge>}
    </>
  )
}

export function FleetView(): VNode {
  const fleet = useFleet()
  const { pods, value, error } = fleet
  const [span, setSpan] = useState(DEFAULT_SPAN)
  const membership = pods.map(({ address, reachable }) => `${address} ${reachable}`).sort()

  return (
    <>
      <div class="beside">
        <Card
          title="Pods"
          aside={error ? <Badge tone="bad">out of date</Badge> : value && <Counts pods={pods} />}
        >
          {grouped(pods, zoneOf).map(([zone, inZone]) => (
            <details key={zone} class={error ? 'zone stale' : 'zone'} aria-label={zone} open>
              <summary>
                <h3>{zone}</h3>
                <Counts pods={inZone} />
              </summary>
              <div class="nodes">
                {grouped(inZone, ({ node }) => node ?? 'Node unknown').map(([node, onNode]) => (
                  <section key={node} class="node" aria-label={node}>
                    <h4>{node}</h4>
                    {onNode.map((pod) => (
                      <Pod key={pod.address} pod={pod} fleet={fleet} span={span} />
                    ))}
                  </section>
                ))}
              </div>
            </details>
          ))}
          {value?.hint && <p class={value.complete ? 'hint' : 'notice warn'}>{value.hint}</p>}
        </Card>
        <aside>
          <Controls fleet={fleet} span={span} onSpan={setSpan} />
        </aside>
      </div>
      {/* A new key drops the old result and measures again. */}
      {value && <MatrixCard key={`${membership} ${error === undefined}`} />}
    </>
  )
}
