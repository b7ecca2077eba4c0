import type { VNode } from 'preact'
import type { FaultListing } from '../../core/faults.js'
import type { FleetPod } from '../../plugins/fleet/schemas.js'
import { clock, counted } from '../format.js'
import { useAction } from '../hooks.js'
import { Badge, Problem } from '../parts.js'
import { relay } from './relay.js'

function ruleInWords({
  status,
  abort,
  delay,
  max_rps,
  rate,
  match,
  hits,
  expires_at,
}: FaultListing): [string, string] {
  const effects = [
    delay !== undefined &&
      `delay ${typeof delay === 'object' ? `p50 ${delay.p50}, p99 ${delay.p99}` : delay}`,
    status !== undefined && `status ${status}`,
    abort,
    max_rps !== undefined && `at most ${max_rps} a second`,
  ]
  const scope = [
    rate !== undefined && rate < 1 && `${Number((rate * 100).toFixed(2))}%`,
    match?.method?.toString(),
    match?.path,
    match?.headers && `with ${Object.keys(match.headers).join(', ')}`,
    counted(hits, 'hit'),
    expires_at && `until ${clock(expires_at)}`,
  ]
  return [effects.filter(Boolean).join(', '), scope.filter(Boolean).join(' · ')]
}

interface Props {
  pod: FleetPod
  /** How long a probe stays off; empty for until it is switched on. */
  offFor: string
  onChange: () => void
}

export function Pod({ pod, offFor, onChange }: Props): VNode {
  const action = useAction()
  const name = pod.pod ?? pod.address
  const change = (method: string, path: string): void =>
    action.run(() => relay(pod.address, method, path).finally(onChange))

  const probeSwitch = (probe: string, label: string, passing: boolean | null): VNode => (
    <button
      type="button"
      role="switch"
      aria-checked={passing === true}
      aria-label={`${label}: ${name}`}
      disabled={passing === null}
      onClick={() =>
        change('POST', `/healthcheck/${probe}/${passing ? `fail${offFor && `?for=${offFor}`}` : 'pass'}`)
      }
    >
      {label}
    </button>
  )
  const state = !pod.reachable
    ? 'unreachable'
    : pod.live === false
      ? 'not live'
      : pod.ready === false
        ? 'not ready'
        : undefined

  return (
    <article class={`pod ${state ? 'bad' : pod.faults?.length ? 'warn' : ''}`} aria-label={name}>
      <header>
        <h3>{name}</h3>
        {state && <Badge tone="bad">{state}</Badge>}
        {pod.version && <Badge>{pod.version}</Badge>}
      </header>
      <p class="hint">{[pod.address, pod.node, pod.zone].filter(Boolean).join(' · ')}</p>
      <div class="row">
        {probeSwitch('readiness', 'Ready', pod.ready)}
        {probeSwitch('liveness', 'Live', pod.live)}
      </div>
      {pod.faults?.map((rule) => {
        const [effect, scope] = ruleInWords(rule)
        return (
          <div key={rule.id} class="notice warn rule">
            <span>
              <b>{effect}</b>
              <br />
              {scope}
            </span>
            <button
              type="button"
              aria-label={`Remove ${effect} from ${name}`}
              onClick={() => change('DELETE', `/faults/${rule.id}`)}
            >
              Remove
            </button>
          </div>
        )
      })}
      <Problem text={action.error ?? pod.error?.detail} />
    </article>
  )
}
