import type { VNode } from 'preact'
import type { RequestDescription } from '../../core/describe/schema.js'
import { isObject } from '../../lib/json.js'
import { Formatted, Raw } from '../description.js'
import { milliseconds, pretty } from '../format.js'
import { Badge, Card, Code, Facts, Tabs, toneOfStatus } from '../parts.js'
import type { Answer } from './exchange.js'

function parsed(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

function isEcho(value: unknown): value is RequestDescription {
  return isObject(value) && Array.isArray(value.raw_headers) && isObject(value.client) && isObject(value.pod)
}

export function AnswerCard({ answer: { status, headers, text, ms, notes } }: { answer: Answer }): VNode {
  const json = parsed(text)
  const pod = headers.find(([name]) => name === 'x-infrabin-pod')?.[1]
  const aside = (
    <>
      <Badge tone={pod ? 'plain' : 'warn'}>{pod ? `from ${pod}` : 'not from an infrabin pod'}</Badge>
      <Badge>{milliseconds(ms)}</Badge>
      <Badge tone={toneOfStatus(status)}>{status}</Badge>
    </>
  )
  return (
    <Card title="Answer" aside={aside}>
      {notes.map((note) => (
        <p key={note} class="notice warn">
          {note}
        </p>
      ))}
      <Tabs
        panels={{
          ...(isEcho(json) && {
            'What arrived': () => <Formatted request={json} />,
            Raw: () => <Raw request={json} />,
          }),
          'Response body': () =>
            text ? (
              <Code text={json === undefined ? text : pretty(json)} />
            ) : (
              <p class="hint">It is empty.</p>
            ),
          'Response headers': () => <Facts pairs={headers} />,
        }}
      />
    </Card>
  )
}
