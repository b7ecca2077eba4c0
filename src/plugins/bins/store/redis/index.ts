import type { RedisAddress } from '../../../../config/settings/bins.js'
import type { App } from '../../../../core/types.js'
import type { BinStore, NewBin } from '../store.js'
import { Claims } from './claims.js'
import { type Reply, readBin, readListedBin, readListedRequest, readRequest, texts } from './format.js'
import { News } from './news.js'
import { Scripts } from './scripts.js'
import { startUpkeep } from './upkeep.js'

function creation({ epoch, ttlMs, response }: NewBin): (string | number)[] {
  return [epoch, Math.ceil(ttlMs), response]
}

/** Bins in Redis or Valkey. It starts whether or not the server is there. */
export function redisStore(app: App, address: RedisAddress): BinStore {
  const scripts = new Scripts(app, address)
  const claims = new Claims(scripts)
  const news = new News(app, address)
  const stopUpkeep = startUpkeep(app, scripts, claims, news)
  const rows = async (...call: Parameters<Scripts['run']>) => (await scripts.run(...call)) as Reply[]
  const row = async (...call: Parameters<Scripts['run']>) => (await rows(...call))[0] ?? []

  return {
    kind: 'redis',
    create: async (bin) => readBin(await row('createBin', bin.id, ...creation(bin))),
    list: async () => (await rows('listBins')).map(readListedBin),
    get: async (id) => readBin(await row('getBin', id)),
    delete: async (id) => void (await scripts.run('deleteBin', id)),
    getRequest: async (id, { epoch, number }) => readRequest(await row('getRequest', id, epoch, number)),
    deleteRequest: async (id, { epoch, number }) =>
      void (await scripts.run('deleteRequest', id, epoch, number)),
    addReplay: async (id, { epoch, number }, replay) =>
      void (await scripts.run('addReplay', id, epoch, number, replay)),
    claim: (id) => claims.claim(id),
    watch: (id, listener) => news.listeners.add(id, listener),

    async append(id, { facts, body }, orCreate) {
      const reply = await scripts.run(
        'appendRequest',
        id,
        facts,
        body,
        ...(orCreate ? creation(orCreate) : []),
      )
      const [epoch = '', number, response = ''] = texts(reply)
      return { epoch, number: Number(number), response }
    },

    async page(id, { order, beyond, limit, maxBytes }) {
      const [bin = [], requests = [], more] = await rows('pageRequests', id, order, beyond, limit, maxBytes)
      return {
        bin: readBin(bin),
        requests: (requests as Reply[]).map(readListedRequest),
        more: more !== undefined,
      }
    },

    async close() {
      stopUpkeep()
      const open = await claims.retry()
      if (open > 0)
        app.log.warn(`Redis was not told how ${open} shifts ended; their requests will return to their bins`)
      scripts.connection.close()
      news.connection.close()
    },
  }
}
