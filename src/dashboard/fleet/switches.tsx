import type { VNode } from 'preact'
import type { FleetPod } from '../../plugins/fleet/schemas.js'
import { isEnabled } from '../api.js'
import { type Probe, switchProbe, type Target } from './changes.js'

interface Props {
  target: Target & { pods: FleetPod[] }
  fleet: FleetPod[]
  span: string
  run: (work: () => Promise<void>) => void
}

const LOCKOUT =
  'No pod would be left ready, and no time is set. Behind a Service, this page could not switch one back on. Go on?'

/** A switch is on when the probe passes in every pod of the target that gave its state. */
export function Switches({ target, fleet, span, run }: Props): VNode | null {
  const probeSwitch = (probe: Probe, label: string, field: 'ready' | 'live'): VNode => {
    const known = target.pods.filter((pod) => pod[field] !== null).length
    const passing = target.pods.filter((pod) => pod[field]).length
    const isOn = known > 0 && passing === known
    const flip = (): void => {
      const isLast = fleet.every((pod) => !pod.ready || target.pods.includes(pod))
      if (probe === 'readiness' && isOn && !span && isLast && !confirm(LOCKOUT)) return
      run(() => switchProbe(target, probe, !isOn, span))
    }
    return (
      <button
        type="button"
        role="switch"
        aria-checked={isOn}
        aria-label={`${label}: ${target.name}`}
        disabled={known === 0}
        onClick={flip}
      >
        {label}
        {target.pods.length > 1 && (
          <small>
            {passing}/{target.pods.length}
          </small>
        )}
      </button>
    )
  }
  return isEnabled('probes') ? (
    <div class="row switches">
      {probeSwitch('readiness', 'Ready', 'ready')}
      {probeSwitch('liveness', 'Live', 'live')}
    </div>
  ) : null
}
