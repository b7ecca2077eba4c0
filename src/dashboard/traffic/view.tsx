import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { counted } from '../format.js'
import { Check, Field, Form, Select, type Values } from '../forms.js'
import { useAction, useWindowEvent } from '../hooks.js'
import { Badge, Card } from '../parts.js'
import { ShareTable, Strip, sharesOf } from './charts.js'
import { type Dimension, sampler } from './sampler.js'

const MAX_RATE = 50

async function restart({ path = '', rate, cookies }: Values): Promise<void> {
  if (!/^\/(?![/\\])/.test(path)) throw new Error('The path must start with one slash')
  if (!(Number(rate) >= 0.1 && Number(rate) <= MAX_RATE))
    throw new Error(`The rate must be from 0.1 to ${MAX_RATE}`)
  Object.assign(sampler, { path, rate: Number(rate), cookies: cookies !== undefined })
  sampler.clear()
  sampler.start()
}

export function TrafficView(): VNode {
  useWindowEvent('traffic')
  useEffect(() => void (sampler.started || sampler.start()), [])
  const action = useAction()
  const [chosen, choose] = useState<string>()

  const results = sampler.samples.flatMap(({ result }) => result ?? [])
  const distinct = (by: Dimension): number => new Set(results.flatMap((result) => result[by] ?? [])).size
  const by = (chosen ?? (distinct('version') > 1 ? 'version' : 'pod')) as Dimension
  const shares = sharesOf(results, by)
  const errors = results.filter(({ failed }) => failed).length

  const summary = (
    <>
      <Badge>{counted(results.length, 'request')}</Badge>
      <Badge>{counted(distinct('pod'), 'pod')}</Badge>
      <Badge tone={errors > 0 ? 'bad' : 'good'}>{counted(errors, 'error')}</Badge>
      <button type="button" onClick={() => (sampler.running ? sampler.stop() : sampler.start())}>
        {sampler.running ? 'Pause' : 'Resume'}
      </button>
    </>
  )
  return (
    <>
      <Card title="Who is answering" aside={summary}>
        <Strip samples={sampler.samples} shares={shares} by={by} />
        <ShareTable shares={shares} by={by} />
        {sampler.skipped > 0 && (
          <p class="notice warn">
            {counted(sampler.skipped, 'request')} did not go out, because a browser has few connections and
            earlier ones were still waiting. <code>infrabin watch</code> has no such limit.
          </p>
        )}
        {results.length >= 20 && distinct('pod') === 1 && (
          <p class="hint">
            One pod gave every answer. If you expected more: <code>kubectl port-forward</code> and sticky
            cookies both pin a browser to one.
          </p>
        )}
      </Card>
      <Card title="What to send">
        <Form label="Traffic" action={action} submit={restart}>
          <Select
            label="Colour by"
            value={by}
            onChange={choose}
            options={[
              ['version', 'Version'],
              ['pod', 'Pod'],
              ['zone', 'Zone'],
            ]}
          />
          <Field label="Path" name="path" initial={sampler.path} size="wide" required />
          <Field label="Requests a second" name="rate" initial={String(sampler.rate)} required />
          <Check label="Send cookies" name="cookies" initial={sampler.cookies} />
          <button type="submit" class="primary">
            Start over
          </button>
        </Form>
      </Card>
    </>
  )
}
