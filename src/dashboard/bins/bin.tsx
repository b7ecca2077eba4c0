import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Bin, Replay } from '../../plugins/bins/schemas.js'
import { send } from '../api.js'
import { clock, counted } from '../format.js'
import { useAction } from '../hooks.js'
import { Badge, Card, Copyable, Problem } from '../parts.js'
import { base } from '../settings.js'
import { useFeed } from './feed.js'
import { Inspector } from './inspector.js'

interface Props {
  id: string
  /** Undefined until the list has it. */
  bin: Bin | undefined
  onDelete: () => void
}

export function BinCard({ id, bin, onDelete }: Props): VNode {
  const path = `/bins/${encodeURIComponent(id)}`
  const feed = useFeed(path)
  const action = useAction()
  const [chosen, choose] = useState<string>()
  const shown = feed.requests.find((request) => request.id === chosen) ?? feed.requests[0]

  const deleteBin = (): void => {
    if (confirm(`Delete the bin ${id} and its requests?`))
      action.run(() => send(path, { method: 'DELETE' }).then(onDelete))
  }
  const deleteShown = async (): Promise<void> => {
    await send(`${path}/requests/${shown?.id}`, { method: 'DELETE' })
    feed.update(({ requests }) => ({ requests: requests.filter((each) => each.id !== shown?.id) }))
  }
  const addReplay = (replay: Replay): void =>
    feed.update(({ requests }) => ({
      requests: requests.map((each) =>
        each.id === shown?.id ? { ...each, replays: [...each.replays, replay] } : each,
      ),
    }))

  const aside = (
    <>
      <Badge tone={feed.live ? 'good' : 'warn'}>{feed.live ? 'live' : 'not connected'}</Badge>
      {bin && bin.dropped > 0 && <Badge tone="warn">{bin.dropped} dropped</Badge>}
      {bin && (
        <Badge>
          expires {new Date(bin.expires_at).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' })}
        </Badge>
      )}
      <button type="button" class="danger" onClick={deleteBin}>
        Delete bin
      </button>
    </>
  )
  return (
    <Card title={id} aside={aside}>
      <Copyable text={`${location.origin}${base}/b/${id}`} label="Copy URL" />
      <Problem text={action.error ?? feed.problem} />
      <div class="split">
        <div class="choices">
          {feed.requests.map((request) => (
            <button
              key={request.id}
              type="button"
              aria-current={request === shown}
              onClick={() => choose(request.id)}
            >
              <span>
                <b>{request.method}</b> {request.url.split(`/b/${id}`).slice(1).join(`/b/${id}`) || '/'}
              </span>
              <small>
                {clock(request.time)} · {counted(request.body_size, 'byte')}
              </small>
            </button>
          ))}
          {feed.more && (
            <button type="button" onClick={() => action.run(feed.loadOlder)}>
              Show older
            </button>
          )}
        </div>
        {shown ? (
          // Once someone works on a request, a new arrival must not take its place.
          <div class="inspector" onFocusIn={() => choose(shown.id)}>
            <button type="button" class="danger" onClick={() => action.run(deleteShown)}>
              Delete request
            </button>
            <Inspector path={`${path}/requests/${shown.id}`} request={shown} onReplay={addReplay} />
          </div>
        ) : (
          <p class="hint">Nothing is here yet. Send any request to that URL, or to a path under it.</p>
        )}
      </div>
    </Card>
  )
}
