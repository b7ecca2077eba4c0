import type { VNode } from 'preact'
import type { CapturedRequest, Replay, ReplayResult } from '../../plugins/bins/schemas.js'
import { base } from '../api.js'
import { Formatted, Raw } from '../description.js'
import { clock, milliseconds } from '../format.js'
import { Field, Form, type Values } from '../forms.js'
import { useAction, useLoad } from '../hooks.js'
import { Badge, Code, Copyable, Facts, Problem, Tabs, toneOfStatus } from '../parts.js'
import { apiAt, sendTo } from '../relay.js'
import { curlCommand } from './curl.js'

interface Props {
  /** The address of the pod that has the bin, when no other does. */
  owner: string | undefined
  /** The route of this request. */
  path: string
  request: CapturedRequest
  onReplay: (replay: Replay) => void
}

function Curl({ owner, path, request }: Omit<Props, 'onReplay'>): VNode {
  const { value, error } = useLoad(async (signal) => {
    const body = new Uint8Array(await (await sendTo(owner, `${path}/body`, { signal })).arrayBuffer())
    // An ingress may have taken its prefix off before the request arrived.
    const target = request.url.slice(Math.max(request.url.indexOf(`/b/${request.bin}`), 0))
    return curlCommand(request.method, location.origin + base + target, request.raw_headers, body)
  })
  return value ? <Copyable text={value} label="Copy as curl" /> : <Problem text={error} />
}

function Replayed({ replay }: { replay: Replay }): VNode {
  return (
    <details class="replay">
      <summary>
        {replay.status === 'ok' ? (
          <Badge tone={toneOfStatus(replay.status_code)}>{replay.status_code}</Badge>
        ) : (
          <Badge tone="bad">{replay.reason}</Badge>
        )}{' '}
        {replay.url}{' '}
        <small>
          {clock(replay.time)}, {milliseconds(replay.duration_ms)}
        </small>
      </summary>
      {replay.status === 'ok' ? (
        <>
          <Facts pairs={Object.entries(replay.headers)} />
          {replay.body && <Code text={replay.body} />}
        </>
      ) : (
        <p class="notice bad">{replay.detail}</p>
      )}
    </details>
  )
}

function Replays({ owner, path, request, onReplay }: Props): VNode {
  const action = useAction()
  const replay = async ({ url }: Values): Promise<void> => {
    const result = await apiAt<ReplayResult>(owner, `${path}/replay`, { json: { url } })
    onReplay(result)
    if (!result.kept) throw new Error(`It was sent, but its result is not stored: ${result.not_kept_because}`)
  }
  return (
    <>
      <Form label="Replay" action={action} submit={replay}>
        <Field
          label="Send it from the pod to"
          name="url"
          example="http://receiver.shop/hooks"
          size="wide"
          required
        />
        <button type="submit" class="primary">
          Send again
        </button>
      </Form>
      {request.replays.toReversed().map((each) => (
        <Replayed key={each.time} replay={each} />
      ))}
    </>
  )
}

export function Inspector(props: Props): VNode {
  const { request } = props
  return (
    <Tabs
      panels={{
        Formatted: () => <Formatted request={request} />,
        Raw: () => <Raw request={request} />,
        curl: () => <Curl key={request.id} {...props} />,
        Replay: () => <Replays {...props} />,
      }}
    />
  )
}
