import { Type } from '@sinclair/typebox'
import type { Routes } from '../../core/types.js'
import { parseSpan } from '../../lib/durations.js'
import { Closed, Quantity } from '../../lib/schemas.js'
import { atField } from '../../lib/validation.js'
import { checkBinId, randomBinId, randomEpoch } from './ids.js'
import { BinParams } from './params.js'
import { presentBin, presentUnreadable } from './present.js'
import { parseResponse, ResponseSchema } from './response.js'
import type { Bin, BinList } from './results.js'

const NewBinBody = Closed({
  id: Type.Optional(Type.String({ description: 'A name of your own, in place of an unguessable one' })),
  ttl: Type.Optional(Quantity('How long the bin lives; BINS_TTL by default')),
  response: Type.Optional(ResponseSchema),
})

export const manage: Routes = (app, { config }) => {
  const { store } = app.bins

  app.post(
    '/bins',
    { config: { access: 'control' }, schema: { summary: 'Make a bin', body: NewBinBody } },
    async (request, reply): Promise<Bin> => {
      const { id = randomBinId(), ttl, response } = request.body
      const bin = await store.create({
        id: atField(['id'], () => checkBinId(id)),
        epoch: randomEpoch(),
        ttlMs: ttl === undefined ? config.BINS_TTL : atField(['ttl'], () => parseSpan(String(ttl))),
        response: response ? JSON.stringify(atField(['response'], () => parseResponse(response))) : '',
      })
      reply.code(201).header('location', `${config.BASE_PATH}/bins/${id}`)
      return presentBin(request, bin)
    },
  )

  app.get(
    '/bins',
    { config: { access: 'control' }, schema: { summary: 'Every bin, most recently used first' } },
    async (request): Promise<BinList> => {
      const all = await store.list()
      const bins = all.flatMap((bin) => ('newerFormat' in bin ? [] : presentBin(request, bin)))
      const unreadable = all.flatMap((bin) => ('newerFormat' in bin ? presentUnreadable(bin) : []))
      return { storage: store.kind, bins, ...(unreadable.length > 0 && { unreadable }) }
    },
  )

  app.get(
    '/bins/:id',
    { config: { access: 'control' }, schema: { summary: 'One bin, with its counts', params: BinParams } },
    async (request): Promise<Bin> => presentBin(request, await store.get(request.params.id)),
  )

  app.delete(
    '/bins/:id',
    {
      config: { access: 'control' },
      schema: { summary: 'Delete a bin and its requests', params: BinParams },
    },
    async (request, reply) => {
      await store.delete(request.params.id)
      return reply.code(204).send()
    },
  )
}
