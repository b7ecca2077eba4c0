import { randomBytes } from 'node:crypto'
import type { Fault, FaultListing, FaultRequest } from '../../../core/faults.js'
import { TokenBucket } from '../../../lib/limiters.js'
import type { Random } from '../random.js'
import type { Rule } from './rule.js'

type Effect = Omit<Fault, 'id' | 'clamped'>

/** A rule in force. */
export class ActiveRule {
  /** Random, so that a DELETE which reaches another replica is a 404 and does not remove some other rule. */
  readonly id = randomBytes(4).toString('hex')
  private hits = 0
  private readonly created = Date.now()
  private readonly bucket: TokenBucket | undefined

  constructor(
    private readonly rule: Rule,
    readonly source: FaultListing['source'],
  ) {
    if (rule.maxRps !== undefined) this.bucket = new TokenBucket(rule.maxRps, 1000)
  }

  /** What the rule does to this request, if anything. */
  fire(request: FaultRequest, random: Random): Effect | undefined {
    if (!this.rule.matches(request)) return undefined
    const effect = this.bucket ? this.throttle(this.bucket) : this.gamble(random)
    if (effect) this.hits++
    return effect
  }

  describe(): FaultListing {
    const { spec, rate = 1, maxRps, lifetime } = this.rule
    return {
      id: this.id,
      source: this.source,
      ...spec,
      rate: maxRps === undefined ? rate : undefined,
      max_rps: maxRps,
      hits: this.hits,
      created_at: new Date(this.created).toISOString(),
      expires_at: lifetime === undefined ? null : new Date(this.created + lifetime).toISOString(),
    }
  }

  private throttle(bucket: TokenBucket): Effect | undefined {
    const wait = bucket.take() / 1000
    return wait > 0 ? { delay: 0, status: 429, retryAfter: Math.ceil(wait) } : undefined
  }

  private gamble(random: Random): Effect | undefined {
    const { spec, rate, delay, status } = this.rule
    if (rate !== undefined && random() >= rate) return undefined
    return { delay: delay?.(random) ?? 0, status: status?.(random), abort: spec.abort }
  }
}
