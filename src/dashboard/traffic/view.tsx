import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { isEnabled, isLocked } from '../api.js'
import { Controls, DEFAULT_SPAN } from '../fleet/controls.js'
import { useFleet } from '../fleet/pods.js'
import { counted } from '../format.js'
import { Check, Field, Form, Select, type Values } from '../forms.js'
import { useAction, useWindowEvent } from '../hooks.js'
import { Badge, Card } from '../parts.js'
import { Unlock } from '../unlock.js'
import { EventList, eventsOf } from './events.js'
import { type Dimension, KEPT_MS } from './recording.js'
import { sampler } from './sampler.js'
import { COLOURS, ShareTable } from './shares.js'
import { Timeline } from './timeline.js'

const MAX_RATE = 50
const DIMENSIONS: [Dimension, string][] = [
  ['version', 'Version'],
  ['pod', 'Pod'],
  ['zone', 'Zone'],
]
const AXES = [60_000, 300_000, KEPT_MS].map((ms): [string, string] => [String(ms), `${ms / 60_000} min`])

async function restart({ path = '', rate, cookies }: Values): Promise<void> {
  if (!/^\/(?![/\\])/.test(path)) throw new Error('The path must start with one slash')
  if (!(Number(rate) >= 0.1 && Number(rate) <= MAX_RATE))
    throw new Error(`The rate must be from 0.1 to ${MAX_RATE}`)
  Object.assign(sampler, { path, rate: Number(rate), cookies: cookies !== undefined })
  sampler.startOver()
}

function Results(): VNode {
  useWindowEvent('traffic')
  useWindowEvent('changes')
  const [chosen, choose] = useState<string>()
  const [axis, setAxis] = useState('60000')
  const { recording, pausedAtMs } = sampler
  const nowMs = pausedAtMs ?? performance.now()

  const groupsBy = (by: Dimension) => recording.groups[by].summary(nowMs)
  const distinct = (by: Dimension): number => groupsBy(by).filter(({ name }) => !name.startsWith('(')).length
  const clearest =
    distinct('version') > 1 ? 'version' : distinct('pod') > COLOURS && distinct('zone') > 1 ? 'zone' : 'pod'
  const by = (chosen ?? clearest) as Dimension
  const groups = groupsBy(by)
  const total = (field: 'requests' | 'errors'): number => groups.reduce((sum, group) => sum + group[field], 0)
  const events = eventsOf(recording)
  const incidents = events.filter(({ kind }) => kind === 'incident').length
  // Green is a claim, which a time that was not measured does not bear out.
  const calm = total('requests') === 0 || recording.gaps.length > 0 ? 'plain' : 'good'

  const summary = (
    <>
      <Badge>{counted(total('requests'), 'request')}</Badge>
      <Badge>{counted(distinct('pod'), 'pod')}</Badge>
      <Badge tone={total('errors') > 0 ? 'bad' : calm}>{counted(total('errors'), 'error')}</Badge>
      <Badge tone={incidents > 0 ? 'bad' : calm}>{counted(incidents, 'incident')}</Badge>
      <button type="button" onClick={() => sampler.setPaused(!pausedAtMs)}>
        {pausedAtMs ? 'Resume' : 'Pause'}
      </button>
    </>
  )
  return (
    <div class="stack">
      <Card title="Traffic" aside={summary}>
        <Timeline recording={recording} events={events} by={by} spanMs={Number(axis)} nowMs={nowMs} />
        {events.length > 0 && <EventList events={events} />}
      </Card>
      <Card
        title="Who answered"
        aside={
          <>
            <Select label="Colour by" value={by} onChange={choose} options={DIMENSIONS} />
            <Select label="Axis" value={axis} onChange={setAxis} options={AXES} />
          </>
        }
      >
        <ShareTable groups={groups} by={by} />
        {total('requests') >= 20 && distinct('pod') === 1 && (
          <p class="hint">
            One pod gave every answer. If you expected more: <code>kubectl port-forward</code> and sticky
            cookies both pin a browser to one
            {sampler.path !== '/ping' && ', and so does a kept connection, which only /ping closes'}.
          </p>
        )}
      </Card>
    </div>
  )
}

function FleetControls(): VNode {
  const [span, setSpan] = useState(DEFAULT_SPAN)
  return <Controls fleet={useFleet()} span={span} onSpan={setSpan} />
}

export function TrafficView(): VNode {
  useEffect(() => void (sampler.started || sampler.startOver()), [])
  const action = useAction()
  return (
    <>
      <div class="beside">
        <Results />
        {isEnabled('fleet') && (
          <aside>{isLocked() ? <Unlock title="Break something" /> : <FleetControls />}</aside>
        )}
      </div>
      <Card title="What to send">
        <Form label="Traffic" action={action} submit={restart}>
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
