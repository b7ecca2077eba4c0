import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Bin, Replay } from '../../plugins/bins/schemas.js'
import { api, base } from '../api.js'
import { clock, counted } from '../format.js'
import { Field, Form, type Values } from '../forms.js'
import { useAction, useLoad } from '../hooks.js'
import { Badge, Card, Copyable, Problem } from '../parts.js'
import { sendTo } from '../relay.js'
import { useFeed } from './feed.js'
import { Inspector } from './inspector.js'
import { type ListedBin, listBins } from './list.js'

interface Props {
  id: string
  /** The address of the pod that has the bin, when no other does. */
  owner: string | undefined
  /** Undefined until the list has it. */
  bin: ListedBin | undefined
  onDelete: () => void
}

function BinCard({ id, owner, bin, onDelete }: Props): VNode {
  const path = `/bins/${encodeURIComponent(id)}`
  const feed = useFeed(owner, path)
  const action = useAction()
  const [chosen, choose] = useState<string>()
  const shown = feed.requests.find((request) => request.id === chosen) ?? feed.requests[0]

  const deleteBin = (): void => {
    if (confirm(`Delete the bin ${id} and its requests?`))
      action.run(() => sendTo(owner, path, { method: 'DELETE' }).then(onDelete))
  }
  const deleteShown = async (): Promise<void> => {
    await sendTo(owner, `${path}/requests/${shown?.id}`, { method: 'DELETE' })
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
      {owner && <Badge>in {bin?.pod ?? owner}</Badge>}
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
            <Inspector
              owner={owner}
              path={`${path}/requests/${shown.id}`}
              request={shown}
              onReplay={addReplay}
            />
          </div>
        ) : (
          <p class="hint">Nothing is here yet. Send any request to that URL, or to a path under it.</p>
        )}
      </div>
    </Card>
  )
}

const REFRESH_MS = 3000

export function BinsView({ item }: { item: string | undefined }): VNode {
  const { value, error, reload } = useLoad(listBins, REFRESH_MS)
  const action = useAction()
  const open = (id = ''): void => {
    location.hash = `bins/${id}`
    reload()
  }
  const create = async ({ id, ttl, status }: Values): Promise<void> => {
    if (status && !/^\d+$/.test(status)) throw new Error('The status must be a number, such as 202')
    const made = await api<Bin>('/bins', {
      json: { id, ttl, response: status && { status: Number(status) } },
    })
    const listed = value?.isSplit ? (await listBins()).bins : []
    open(listed.find((bin) => bin.id === made.id && bin.created_at === made.created_at)?.key ?? made.id)
  }
  // By age, because buttons that change places as requests arrive are hard to hit.
  const bins = value?.bins.toSorted((a, b) => b.created_at.localeCompare(a.created_at)) ?? []
  const bin = bins.find(({ key, id }) => key === item || id === item)
  const [id, owner] = (bin?.key ?? item ?? '').split('@')

  return (
    <>
      <Card
        title="Bins"
        aside={value && <Badge>{value.storage === 'redis' ? 'in Redis' : "in one pod's memory"}</Badge>}
      >
        {value?.isSplit && (
          <p class="notice warn">
            Without Redis, a bin exists only in the pod that made it, and there are several pods. Requests
            that reach another pod miss it. Set <code>REDIS_URL</code>, or run one replica.
          </p>
        )}
        <Form label="New bin" action={action} submit={create}>
          <Field label="Name" name="id" example="random if empty" size="wide" />
          <Field label="Keep for" name="ttl" unit="m" example="30" />
          <Field label="Answer with" name="status" example="200" />
          <button type="submit" class="primary">
            Create
          </button>
        </Form>
        <Problem text={error ?? value?.problem} />
        {bins.length > 0 && (
          <nav class="chips" aria-label="Bins">
            {bins.map(({ key, id, count, pod }) => (
              <a key={key} href={`#bins/${key}`} aria-current={key === bin?.key ? 'page' : undefined}>
                {id} <small>{pod ? `${count} in ${pod}` : count}</small>
              </a>
            ))}
          </nav>
        )}
      </Card>
      {id && (value || error) && (
        <BinCard key={`${id} ${owner}`} id={id} owner={owner} bin={bin} onDelete={() => open()} />
      )}
    </>
  )
}
