import { Counter, Gauge } from 'prom-client'
import type { App } from '../../../core/types.js'

/** What is probed. A label that is not known is empty. */
export interface Subject {
  kind: 'peer' | 'dns' | 'target'
  target: string
  to_pod?: string
  to_node?: string
  to_zone?: string
}

export interface Outcome {
  /** Empty when the probe passed. */
  cause: string
  detail?: string | null
  duration_ms: number
}

interface Entry {
  labels: Record<string, string>
  last: Outcome
  counts: Map<string, number>
}

const LABELS = ['kind', 'target', 'from_node', 'from_zone', 'to_pod', 'to_node', 'to_zone']

/** The monitor's metrics. They are built from the entries at each scrape, so a forgotten subject leaves no series. */
export class Results {
  private readonly entries = new Map<string, Entry>()

  constructor(private readonly app: App) {
    const { entries } = this
    const registers = [app.metrics.registry]
    new Gauge({
      name: 'infrabin_monitor_up',
      help: 'Whether the last probe of a peer, of DNS or of a target passed (1) or failed (0), with the cause.',
      labelNames: [...LABELS, 'cause'],
      registers,
      collect() {
        this.reset()
        for (const { labels, last } of entries.values())
          this.set({ ...labels, cause: last.cause }, last.cause ? 0 : 1)
      },
    })
    new Gauge({
      name: 'infrabin_monitor_duration_seconds',
      help: 'How long the last probe took, if it passed.',
      labelNames: LABELS,
      registers,
      collect() {
        this.reset()
        for (const { labels, last } of entries.values())
          if (!last.cause) this.set(labels, last.duration_ms / 1000)
      },
    })
    new Counter({
      name: 'infrabin_monitor_probes_total',
      help: 'Probes by the cause of their failure, which is empty for those that passed.',
      labelNames: [...LABELS, 'cause'],
      registers,
      collect() {
        this.reset()
        for (const { labels, counts } of entries.values())
          for (const [cause, count] of counts) this.inc({ ...labels, cause }, count)
      },
    })
  }

  /** Also logs each change of cause, since a metric has no room for the detail. */
  record({ kind, target, to_pod = '', to_node = '', to_zone = '' }: Subject, outcome: Outcome): void {
    const { identity, log } = this.app
    const from = { from_node: identity.node ?? '', from_zone: identity.zone ?? '' }
    const labels = { kind, target, ...from, to_pod, to_node, to_zone }
    const key = `${kind} ${target}`
    const before = this.entries.get(key)
    // Another pod at the same address starts from zero.
    const counts = before?.labels.to_pod === to_pod ? before.counts : new Map<string, number>()
    const { cause, detail } = outcome
    counts.set(cause, (counts.get(cause) ?? 0) + 1)
    this.entries.set(key, { labels, last: outcome, counts })

    if (cause === (before?.last.cause ?? '')) return
    if (cause) log.warn({ monitor: { ...labels, cause } }, `monitor: ${key} fails: ${detail}`)
    else log.info({ monitor: labels }, `monitor: ${key} passes again`)
  }

  forget({ kind, target }: Subject): void {
    this.entries.delete(`${kind} ${target}`)
  }
}
