import { group } from '../../core/routes/table.js'
import type { Routes } from '../../core/types.js'
import { bins } from './bins.js'
import { capture } from './capture.js'
import { events } from './events.js'
import { replay } from './replay.js'
import { requests } from './requests.js'
import { shift } from './shift.js'
import { memoryStore } from './store/memory.js'
import type { BinStore } from './store/store.js'
import { Watchers } from './watchers.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Absent when the group is disabled. */
    bins: { store: BinStore; watchers: Watchers }
  }
}

const storage: Routes = async (app, { config }) => {
  const store = config.REDIS_URL
    ? (await import('./store/redis/index.js')).redisStore(app, config.REDIS_URL)
    : memoryStore(app)
  const watchers = new Watchers(store, config.BINS_MAX_WATCHERS, app.lifecycle.draining)
  app.decorate('bins', { store, watchers })
  app.addHook('onClose', () => store.close())
}

export default group('bins', [storage, bins, capture, requests, shift, events, replay])
