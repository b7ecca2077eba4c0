import type { VNode } from 'preact'
import { ABORT_MODES } from '../../lib/http.js'
import type { FleetPod } from '../../plugins/fleet/schemas.js'
import { Field, Form, Select, type Values } from '../forms.js'
import { useAction } from '../hooks.js'
import { Card } from '../parts.js'
import { relay } from './relay.js'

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
