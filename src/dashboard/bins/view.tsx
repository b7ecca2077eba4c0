import type { VNode } from 'preact'
import type { Bin, BinList } from '../../plugins/bins/schemas.js'
import { api } from '../api.js'
import { Field, Form, type Values } from '../forms.js'
import { useAction, useLoad } from '../hooks.js'
import { Badge, Card, Problem } from '../parts.js'
import { BinCard } from './bin.js'

const REFRESH_MS = 3000

export function BinsView({ item }: { item: string | undefined }): VNode {
  const { value, error, reload } = useLoad((signal) => api<BinList>('/bins', { signal }), REFRESH_MS)
  const action = useAction()
  const open = (id = ''): void => {
    location.hash = `bins/${id}`
    reload()
  }
  const create = async ({ id, ttl, status }: Values): Promise<void> => {
    if (status && !/^\d+$/.test(status)) throw new Error('The status must be a number, such as 202')
    open((await api<Bin>('/bins', { json: { id, ttl, response: status && { status: Number(status) } } })).id)
  }
  // By age, because buttons that change places as requests arrive are hard to hit.
  const bins = value?.bins.toSorted((a, b) => b.created_at.localeCompare(a.created_at)) ?? []

  return (
    <>
      <Card
        title="Bins"
        aside={value && <Badge>{value.storage === 'redis' ? 'in Redis' : "in one pod's memory"}</Badge>}
      >
        <Form label="New bin" action={action} submit={create}>
          <Field label="Name" name="id" example="random if empty" size="wide" />
          <Field label="Keep for" name="ttl" example="30m" />
          <Field label="Answer with" name="status" example="200" />
          <button type="submit" class="primary">
            Create
          </button>
        </Form>
        <Problem text={error} />
        {bins.length > 0 && (
          <nav class="chips" aria-label="Bins">
            {bins.map(({ id, count }) => (
              <a key={id} href={`#bins/${id}`} aria-current={id === item ? 'page' : undefined}>
                {id} <small>{count}</small>
              </a>
            ))}
          </nav>
        )}
      </Card>
      {item && (
        <BinCard key={item} id={item} bin={bins.find(({ id }) => id === item)} onDelete={() => open()} />
      )}
    </>
  )
}
