import type { Config } from '../../../config/schema.js'
import type { App } from '../../../core/types.js'
import type { RequestKey } from '../ids.js'
import {
  type BinStore,
  GONE,
  Listeners,
  MAX_ANNOUNCED_SIZE,
  MAX_REPLAYS,
  type NewBin,
  type StoredBin,
  type StoredRequest,
  StoreErrors,
  sizeOf,
} from './store.js'

interface LoggedRequest extends StoredRequest {
  claimed: boolean
}

/**
 * Requests in the order of their numbers. Adding at the end and removing near the front cost the same at any length,
 * which neither `Array.shift` nor the first key of a `Map` does.
 */
export class RequestLog {
  private slots: (LoggedRequest | undefined)[] = []
  private head = 0

  get length(): number {
    return this.slots.length - this.head
  }

  push(request: LoggedRequest): void {
    this.slots.push(request)
  }

  find(number: number): LoggedRequest | undefined {
    const found = this.slots[this.indexOf(number)]
    return found?.number === number ? found : undefined
  }

  /** Takes out a request that is in the log, closing the hole from the nearer end. */
  remove(number: number): void {
    const index = this.indexOf(number)
    if (index - this.head > this.length / 2) this.slots.splice(index, 1)
    else {
      this.slots.copyWithin(this.head + 1, this.head, index)
      this.slots[this.head++] = undefined
    }
    if (this.head > this.length) {
      this.slots = this.slots.slice(this.head)
      this.head = 0
    }
  }

  /** The requests on one side of a number, nearest first. The log must not change meanwhile. */
  *walk(order: 'newest' | 'oldest', beyond: number): Generator<LoggedRequest> {
    const step = order === 'oldest' ? 1 : -1
    let index = order === 'oldest' ? this.indexOf(beyond + 1) : this.indexOf(beyond) - 1
    for (let request = this.slots[index]; request; request = this.slots[index]) {
      yield request
      index += step
    }
  }

  /** Where `number` is, or would be. */
  private indexOf(number: number): number {
    let [low, high] = [this.head, this.slots.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if ((this.slots[middle]?.number ?? 0) < number) low = middle + 1
      else high = middle
    }
    return low
  }
}

interface MemoryBin {
  state: StoredBin
  log: RequestLog
  expiry: NodeJS.Timeout
}

/** The bins in this pod's memory: their expiry, their order of use and the limits on all of them together. */
class MemoryBins {
  private readonly live = new Map<string, MemoryBin>()
  /** When each bin expired, oldest first. */
  private readonly gone = new Map<string, number>()
  private bytes = 0
  private uses = 0
  private readonly lastUse = new WeakMap<MemoryBin, number>()

  constructor(
    private readonly config: Config,
    private readonly errors: StoreErrors,
    private readonly onRemoval: (id: string) => void,
  ) {}

  /** Most recently used first. */
  all(): MemoryBin[] {
    const bins = [...this.live.keys()].flatMap((id) => this.find(id) ?? [])
    return bins.sort((a, b) => (this.lastUse.get(b) ?? 0) - (this.lastUse.get(a) ?? 0))
  }

  find(id: string): MemoryBin | undefined {
    const bin = this.live.get(id)
    if (!bin || bin.state.expiresAt > Date.now()) return bin
    this.expire(bin)
    return undefined
  }

  open(id: string): MemoryBin {
    const bin = this.find(id)
    if (bin) return bin
    const expiredAt = this.gone.get(id) ?? 0
    throw expiredAt > Date.now() - GONE.ms ? this.errors.expired(id, expiredAt) : this.errors.unknownBin(id)
  }

  /** Makes the bin only if there is also room for `reserve` more bytes. */
  create({ id, epoch, ttlMs, response }: NewBin, reserve = 0): MemoryBin {
    if (this.find(id)) throw this.errors.taken(id)
    if (this.live.size >= this.config.BINS_MAX_COUNT) throw this.errors.tooManyBins()
    const size = Buffer.byteLength(response)
    this.checkRoom(size + reserve)

    const now = Date.now()
    const times = { createdAt: now, usedAt: now, expiresAt: now + ttlMs }
    const bin: MemoryBin = {
      state: {
        id,
        epoch,
        response,
        ...times,
        count: 0,
        received: 0,
        dropped: 0,
        bytes: 0,
        last: 0,
        skips: [],
      },
      log: new RequestLog(),
      expiry: setTimeout(() => this.expire(bin), ttlMs).unref(),
    }
    this.live.set(id, bin)
    this.gone.delete(id)
    this.account(bin, size)
    this.touch(bin)
    return bin
  }

  remove(bin: MemoryBin): void {
    clearTimeout(bin.expiry)
    this.account(bin, -bin.state.bytes)
    this.live.delete(bin.state.id)
    this.onRemoval(bin.state.id)
  }

  touch(bin: MemoryBin): void {
    bin.state.usedAt = Date.now()
    this.lastUse.set(bin, ++this.uses)
  }

  checkRoom(needed: number, freed = 0): void {
    if (needed > freed && this.bytes + needed - freed > this.config.BINS_MAX_SIZE)
      throw this.errors.full(needed)
  }

  account(bin: MemoryBin, bytes: number): void {
    bin.state.bytes += bytes
    this.bytes += bytes
  }

  private expire(bin: MemoryBin): void {
    this.gone.set(bin.state.id, bin.state.expiresAt)
    for (const id of this.gone.keys()) {
      if (this.gone.size <= GONE.count) break
      this.gone.delete(id)
    }
    this.remove(bin)
  }
}

/** A small buffer is often a view of a much larger one, all of which would stay in memory with it. */
function owned(body: Buffer): Buffer {
  if (body.length === body.buffer.byteLength) return body
  const copy = Buffer.allocUnsafeSlow(body.length)
  body.copy(copy)
  return copy
}

function oldestUnclaimed({ log }: MemoryBin, count: number): LoggedRequest[] {
  const found: LoggedRequest[] = []
  for (const request of log.walk('oldest', 0)) {
    if (found.length >= count) break
    if (!request.claimed) found.push(request)
  }
  return found
}

export function memoryStore(app: Pick<App, 'config' | 'identity'>): BinStore {
  const errors = new StoreErrors(app, 'memory')
  const listeners = new Listeners()
  const bins = new MemoryBins(app.config, errors, (id) => listeners.notify(id))

  const locate = (id: string, key: RequestKey): [MemoryBin, LoggedRequest] => {
    const bin = bins.open(id)
    const request = bin.log.find(key.number)
    if (request?.epoch !== key.epoch || request.claimed) throw errors.unknownRequest(id, key)
    return [bin, request]
  }
  const discard = (bin: MemoryBin, request: LoggedRequest): void => {
    bin.log.remove(request.number)
    if (!request.claimed) bin.state.count--
    bins.account(bin, -sizeOf(request))
  }
  const setClaimed = (bin: MemoryBin, request: LoggedRequest, claimed: boolean): void => {
    request.claimed = claimed
    bin.state.count += claimed ? -1 : 1
  }

  return {
    kind: 'memory',
    create: async (bin) => ({ ...bins.create(bin).state }),
    list: async () => bins.all().map(({ state }) => ({ ...state })),
    get: async (id) => ({ ...bins.open(id).state }),
    delete: async (id) => bins.remove(bins.open(id)),
    getRequest: async (id, key) => locate(id, key)[1],
    deleteRequest: async (id, key) => discard(...locate(id, key)),
    watch: (id, listener) => listeners.add(id, listener),

    async append(id, { facts, body }, orCreate) {
      const size = sizeOf({ facts, body })
      const bin = orCreate ? (bins.find(id) ?? bins.create(orCreate, size)) : bins.open(id)
      const { state } = bin
      const dropped = oldestUnclaimed(bin, state.count + 1 - app.config.BINS_MAX_REQUESTS)
      const freed = dropped.reduce((sum, request) => sum + sizeOf(request), 0)
      bins.checkRoom(size, freed)
      for (const request of dropped) discard(bin, request)

      const { epoch, response } = state
      const number = ++state.last
      const request = { epoch, number, facts, body: owned(body), replays: [], claimed: false }
      bin.log.push(request)
      state.count++
      state.received++
      state.dropped += dropped.length
      bins.account(bin, size)
      bins.touch(bin)
      listeners.notify(id, size <= MAX_ANNOUNCED_SIZE ? request : undefined)
      return { epoch, number, response }
    },

    async page(id, { order, beyond, limit, maxBytes }) {
      const { state, log } = bins.open(id)
      const requests: LoggedRequest[] = []
      let bytes = 0
      for (const request of log.walk(order, beyond)) {
        if (request.claimed && order === 'newest') continue
        bytes += sizeOf(request)
        if (requests.length === limit || (requests.length > 0 && bytes > maxBytes))
          return { bin: { ...state }, requests, more: true }
        requests.push(request)
      }
      return { bin: { ...state }, requests, more: false }
    },

    async addReplay(id, key, replay) {
      const [bin, request] = locate(id, key)
      const replays = [...request.replays, replay].slice(-MAX_REPLAYS)
      const growth = sizeOf({ ...request, replays }) - sizeOf(request)
      bins.checkRoom(growth)
      request.replays = replays
      bins.account(bin, growth)
    },

    async claim(id) {
      const bin = bins.open(id)
      const [request] = oldestUnclaimed(bin, 1)
      if (!request) return undefined
      setClaimed(bin, request, true)
      bins.touch(bin)
      const settle = (delivered: boolean): void => {
        if (bins.find(id) !== bin) return
        if (delivered) discard(bin, request)
        else {
          setClaimed(bin, request, false)
          listeners.notify(id)
        }
      }
      return { request, settle }
    },

    async close() {
      for (const bin of bins.all()) bins.remove(bin)
    },
  }
}
