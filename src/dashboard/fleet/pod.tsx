import type { VNode } from 'preact'
import type { FaultListing } from '../../core/faults.js'
import { ABORT_MODES } from '../../lib/http.js'
import type { FleetPod, RelayedPod, RelayResult } from '../../plugins/fleet/schemas.js'
import { api } from '../api.js'
import { clock, counted } from '../format.js'
import { Field, Form, Select, type Values } from '../forms.js'
import { useAction } from '../hooks.js'
import { Badge, Card, Problem } from '../parts.js'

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

function ruleOf({ percent = '100', status, abort, delay, path, for: span }: Values): object {
  const rate = Number(percent.replace('%', '')) / 100
  if (!(rate >= 0 && rate <= 1)) throw new Error('The share must be a percentage from 0 to 100')
  return { match: path && { path }, rate, status: abort ? undefined : status, abort, delay, for: span }
}

export function FaultForm({ pods, onChange }: { pods: FleetPod[]; onChange: () => void }): VNode {
  const action = useAction()
  const add = async (values: Values): Promise<void> =>
    relay(values.pod, 'POST', '/faults', ruleOf(values)).finally(onChange)
  const clear = (): void => action.run(() => relay(undefined, 'DELETE', '/faults').finally(onChange))
  const targets = pods.map(({ pod, address }): [string, string] => [address, pod ?? address])

  return (
    <Card
      title="Inject a fault"
      aside={
        <button type="button" onClick={clear}>
          Remove all faults
        </button>
      }
    >
      <Form label="Fault" action={action} submit={add}>
        <Select label="Pod" name="pod" options={[...targets, ['', 'Every pod']]} />
        <Field label="Status" name="status" initial="503" />
        <Select
          label="Or abort"
          name="abort"
          options={[['', 'No'], ...ABORT_MODES.map((mode): [string, string] => [mode, mode])]}
        />
        <Field label="Delay" name="delay" example="100ms-2s" />
        <Field label="Share, %" name="percent" initial="100" />
        <Field label="Path" name="path" example="/api/*" />
        <Field label="For" name="for" initial="2m" />
        <button type="submit" class="primary">
          Inject
        </button>
      </Form>
    </Card>
  )
}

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
      <p class="hint">
        {[pod.address, pod.node, pod.zone, pod.region, pod.cluster].filter(Boolean).join(' · ')}
      </p>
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
