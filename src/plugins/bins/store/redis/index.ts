import { randomUUID } from 'node:crypto'
import { Gauge } from 'prom-client'
import type { RedisAddress } from '../../../../config/settings/bins.js'
import type { App } from '../../../../core/types.js'
import { messageOf } from '../../../../lib/errors.js'
import type { BinStore, Claim, NewBin } from '../store.js'
import { RedisFailure } from './connection.js'
import { type Reply, readBin, readListedBin, readListedRequest, readRequest, texts } from './format.js'
import { Subscriber } from './pubsub.js'
import { Scripts } from './scripts.js'

/** This pod's claims. Each confirmation or release is retried until Redis has it, so an outage loses or repeats nothing. */
class Claims {
  /** Bounded by the shifts in progress when Redis went down, since no claim can be made without it. */
  private readonly unsettled = new Set<() => Promise<Reply>>()

  constructor(private readonly scripts: Scripts) {}

  async claim(id: string): Promise<Claim | undefined> {
    const token = randomUUID()
    const release = (): Promise<Reply> => this.scripts.run('releaseClaim', id, token)
    const [row] = await this.scripts.run('claimOldest', id, token).catch((error) => {
      // A frozen Redis runs the claim when it wakes, long after the caller has had its 503.
      if (error instanceof RedisFailure && error.inDoubt) this.unsettled.add(release)
      throw error
    })
    if (!row) return undefined
    const request = readRequest(row as Reply)
    const { epoch, number } = request
    const confirm = (): Promise<Reply> => this.scripts.run('confirmClaim', id, token, epoch, number)
    return { request, settle: (delivered) => void this.attempt(delivered ? confirm : release) }
  }

  /** Sends again what Redis has not yet taken. Resolves to how many remain. */
  async retry(): Promise<number> {
    await Promise.all([...this.unsettled].map((settle) => this.attempt(settle)))
    return this.unsettled.size
  }

  private async attempt(settle: () => Promise<Reply>): Promise<void> {
    this.unsettled.add(settle)
    await settle().then(
      () => this.unsettled.delete(settle),
      () => {},
    )
  }
}

const EVERY_MS = 1000
/** After an outage, pods that are alive get this many rounds to settle their claims before any lease is ended. */
const GRACE_ROUNDS = 5

/** Settings of the server under which it can lose a request that a sender was told is stored. */
function risks(info: string): string[] {
  return [
    /^maxmemory_policy:allkeys/m.test(info) &&
      'Redis may evict parts of bins when it is full; set its maxmemory-policy to noeviction',
    /^aof_enabled:0/m.test(info) &&
      'Redis keeps no append-only file, so its restart can lose captured requests; set appendonly yes',
  ].filter((risk) => risk !== false)
}

/**
 * Once a second: settles claims that an outage left open, removes expired bins, ends the leases of dead pods, and so
 * finds out whether Redis works even while nobody uses it. Returns the function that stops it.
 */
function startMaintenance(app: App, scripts: Scripts, claims: Claims, subscriber: Subscriber): () => void {
  const { connection } = scripts
  const up = new Gauge({
    name: 'infrabin_redis_up',
    help: 'Whether Redis would take a capture (1), or is away, read-only or full (0). Checked each second.',
    registers: [app.metrics.registry],
  })
  let goodRounds = 0
  /** The last outcome that was logged: empty for a success. */
  let logged: string | undefined
  let [busy, stopped] = [false, false]

  const report = async (problem: string): Promise<void> => {
    up.set(problem ? 0 : 1)
    if (stopped || problem === logged) return
    logged = problem
    if (problem) return app.log.error(problem)
    app.log.info('bins are connected to Redis')
    const info = await connection.send((redis) => redis.info()).catch(() => '')
    for (const risk of risks(info)) app.log.warn(risk)
  }
  const round = async (): Promise<void> => {
    if (busy) return
    busy = true
    // Nothing else would show that the subscriber's connection has died.
    subscriber.connection.send((redis) => redis.ping()).catch(() => {})
    await claims.retry()
    const problem = await scripts.run('maintenance', goodRounds >= GRACE_ROUNDS ? 'leases' : '').then(
      (reply) => {
        // Claims can be settled in a Redis that is full.
        goodRounds++
        const [full] = texts(reply)
        return full ? connection.failure(full).message : ''
      },
      (error) => {
        goodRounds = 0
        return messageOf(error)
      },
    )
    await report(problem)
    busy = false
  }

  connection.redis.on('ready', () => {
    goodRounds = 0
    // Ahead of any new shift, so that a request that goes back is again the first.
    void claims.retry()
  })
  const timer = setInterval(round, EVERY_MS).unref()
  void round()
  return () => {
    stopped = true
    clearInterval(timer)
  }
}

function creation({ epoch, ttlMs, response }: NewBin): (string | number)[] {
  return [epoch, Math.ceil(ttlMs), response]
}

/** Bins in Redis or Valkey. It starts whether or not the server is there. */
export function redisStore(app: App, address: RedisAddress): BinStore {
  const scripts = new Scripts(app, address)
  const claims = new Claims(scripts)
  const subscriber = new Subscriber(app, address)
  const stopMaintenance = startMaintenance(app, scripts, claims, subscriber)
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
    watch: (id, listener) => subscriber.listeners.add(id, listener),

    async append(id, { facts, body }, orCreate) {
      const create = orCreate ? creation(orCreate) : []
      const reply = await scripts.run('appendRequest', id, facts, body, ...create)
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
      stopMaintenance()
      const open = await claims.retry()
      if (open > 0)
        app.log.warn(`Redis was not told how ${open} shifts ended; their requests will return to their bins`)
      scripts.connection.close()
      subscriber.connection.close()
    },
  }
}
