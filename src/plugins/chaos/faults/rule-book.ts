import { Counter } from 'prom-client'
import type { Fault, FaultListing, FaultRequest, Faults } from '../../../core/faults.js'
import type { App } from '../../../core/types.js'
import { HttpError } from '../../../lib/errors.js'
import { type Random, randomSource } from '../random.js'
import { ActiveRule } from './active-rule.js'
import type { Rule } from './rule.js'
import { MAX_RULES } from './schema.js'

const KINDS = ['delay', 'status', 'abort', 'rate_limit']

/** A timeline logs its own steps, and a loop would repeat these lines without end. */
function levelFor(source: FaultListing['source']): 'debug' | 'info' {
  return source === 'timeline' ? 'debug' : 'info'
}

/** The rules in force on this pod, oldest first. */
export class RuleBook implements Faults {
  private readonly rules = new Map<string, { rule: ActiveRule; expiry: NodeJS.Timeout | undefined }>()
  private readonly random: Random
  private readonly injected: Counter<'kind'>

  constructor(private readonly app: App) {
    this.random = randomSource(app.config.CHAOS_SEED, 'faults')
    this.injected = new Counter({
      name: 'infrabin_faults_injected_total',
      help: 'Faults injected by rules. A request that is delayed and then failed counts under both kinds.',
      labelNames: ['kind'],
      registers: [app.metrics.registry],
    })
    // A series that appears with its first hit hides that hit from rate().
    for (const kind of KINDS) this.injected.inc({ kind }, 0)
  }

  get isEmpty(): boolean {
    return this.rules.size === 0
  }

  list(): FaultListing[] {
    return [...this.rules.values()].map(({ rule }) => rule.describe())
  }

  add(compiled: Rule, source: FaultListing['source']): FaultListing {
    // A timeline's step has a limit of its own, so that it cannot fail halfway through.
    if (source === 'api' && this.list().filter((each) => each.source !== 'timeline').length >= MAX_RULES)
      throw new HttpError(
        409,
        `this pod has its limit of ${MAX_RULES} fault rules; DELETE /faults removes them`,
      )
    const rule = new ActiveRule(compiled, source)
    const { lifetime, spec } = compiled
    const expiry =
      lifetime === undefined ? undefined : setTimeout(() => this.remove(rule.id, 'expired'), lifetime).unref()
    this.rules.set(rule.id, { rule, expiry })
    // The values of matched headers may be credentials.
    const match = spec.match && {
      ...spec.match,
      headers: spec.match.headers && Object.keys(spec.match.headers),
    }
    this.app.log[levelFor(source)]({ fault: rule.id, source, rule: { ...spec, match } }, 'fault rule added')
    return rule.describe()
  }

  /** Whether there was such a rule. */
  remove(id: string, how: 'removed' | 'expired' = 'removed'): boolean {
    const entry = this.rules.get(id)
    if (!entry) return false
    clearTimeout(entry.expiry)
    this.rules.delete(id)
    this.app.log[levelFor(entry.rule.source)](
      { fault: id, hits: entry.rule.describe().hits },
      `fault rule ${how}`,
    )
    return true
  }

  clear(): void {
    for (const id of this.rules.keys()) this.remove(id)
  }

  /** Delays add up until a rule ends the request, so that a pod can be both slow and failing. */
  draw(request: FaultRequest): Fault | undefined {
    const { MAX_DELAY } = this.app.config
    let fault: Fault | undefined
    for (const { rule } of this.rules.values()) {
      const effect = rule.fire(request, this.random)
      if (!effect) continue
      const delay = (fault?.delay ?? 0) + effect.delay
      fault = {
        ...effect,
        id: fault ? `${fault.id},${rule.id}` : rule.id,
        delay: Math.min(delay, MAX_DELAY),
        clamped: delay > MAX_DELAY || fault?.clamped === true,
      }
      if (effect.status !== undefined || effect.abort !== undefined) break
    }
    if (fault) this.count(fault)
    return fault
  }

  private count({ delay, status, abort, retryAfter }: Fault): void {
    if (delay > 0) this.injected.inc({ kind: 'delay' })
    if (abort !== undefined) this.injected.inc({ kind: 'abort' })
    if (status !== undefined) this.injected.inc({ kind: retryAfter === undefined ? 'status' : 'rate_limit' })
  }
}
