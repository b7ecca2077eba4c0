import type { VNode } from 'preact'
import type { FleetPod } from '../../plugins/fleet/schemas.js'
import { useAction } from '../hooks.js'
import { Badge, Problem } from '../parts.js'
import { removeFaults } from './changes.js'
import { podTarget } from './controls.js'
import type { LoadedFleet } from './pods.js'
import { effectOf, progressOf } from './rules.js'
import { Switches } from './switches.js'

export function troubleOf({ reachable, live, ready }: FleetPod): string | undefined {
  if (!reachable) return 'unreachable'
  if (live === null) return 'state unknown'
  if (!live) return 'not live'
  return ready ? undefined : 'not ready'
}

export function Pod({ pod, fleet, span }: { pod: FleetPod; fleet: LoadedFleet; span: string }): VNode {
  const action = useAction()
  const run = (work: () => Promise<void>): void => action.run(() => work().finally(fleet.reload))
  const target = podTarget(pod)
  const trouble = troubleOf(pod)

  return (
    <article class={`pod ${trouble ? 'bad' : pod.faults?.length ? 'warn' : ''}`} aria-label={target.name}>
      <header class="row">
        <h5>{target.name}</h5>
        {trouble && <Badge tone="bad">{trouble}</Badge>}
      </header>
      <p class="hint">{[pod.version, pod.address].filter(Boolean).join(' · ')}</p>
      <Switches target={target} fleet={fleet.pods} span={span} run={run} />
      {pod.faults?.map((rule) => (
        <div key={rule.id} class="notice warn rule">
          <span>
            <b>{effectOf(rule)}</b>
            <br />
            {progressOf(rule)}
          </span>
          <button
            type="button"
            aria-label={`Remove ${effectOf(rule)} from ${target.name}`}
            onClick={() => run(() => removeFaults(target, rule))}
          >
            Remove
          </button>
        </div>
      ))}
      <Problem text={action.error ?? pod.error?.detail} />
    </article>
  )
}
