import {
  Counter,
  collectDefaultMetrics,
  Gauge,
  type Histogram,
  type MetricValueWithName,
  Registry,
} from 'prom-client'
import { RELEASE } from '../../lib/package.js'
import type { Identity } from '../identity.js'
import type { Probes } from '../probes.js'
import type { LogSink } from './log.js'

const BOUNDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, Infinity]

interface Tally {
  labels: { method: string; endpoint: string }
  codes: Map<number, number>
  /** How many requests fell in each bucket and in no lower one. */
  buckets: number[]
  seconds: number
}

const DURATIONS = 'infrabin_http_request_duration_seconds'

function histogramValues({ labels, buckets, seconds }: Tally): MetricValueWithName<string>[] {
  let count = 0
  const cumulative = BOUNDS.map((bound, i) => {
    count += buckets[i] ?? 0
    return {
      metricName: `${DURATIONS}_bucket`,
      labels: { le: Number.isFinite(bound) ? bound : '+Inf', ...labels },
      value: count,
    }
  })
  return [
    ...cumulative,
    { metricName: `${DURATIONS}_sum`, labels, value: seconds },
    { metricName: `${DURATIONS}_count`, labels, value: count },
  ]
}

/**
 * The counter and histogram of HTTP requests. They are kept as plain tallies, because prom-client checks, sorts
 * and joins the labels at every call, which costs a tenth of a small request.
 */
class RequestMetrics {
  private readonly all: Tally[] = []
  private readonly byEndpoint = new Map<string, Map<string, Tally>>()

  constructor(registry: Registry) {
    const { all } = this
    new Counter({
      name: 'infrabin_http_requests_total',
      help: 'HTTP requests by route template. Code 499: the client left first. Code 444: aborted on purpose.',
      labelNames: ['method', 'endpoint', 'code'],
      registers: [registry],
      collect() {
        this.reset()
        for (const { labels, codes } of all)
          for (const [code, count] of codes) this.inc({ ...labels, code }, count)
      },
    })
    // prom-client's Histogram cannot be given its counts, but a registry takes anything that can give its values.
    const about = {
      name: DURATIONS,
      help: 'Time from the arrival of a request to the end of its response.',
      type: 'histogram',
    }
    const durations = { ...about, get: async () => ({ ...about, values: all.flatMap(histogramValues) }) }
    registry.registerMetric(durations as unknown as Histogram)
  }

  count(method: string, endpoint: string, code: number, seconds: number): void {
    const tally = this.byEndpoint.get(endpoint)?.get(method) ?? this.add(method, endpoint)
    let bucket = 0
    while (seconds > (BOUNDS[bucket] ?? seconds)) bucket++
    tally.codes.set(code, (tally.codes.get(code) ?? 0) + 1)
    tally.buckets[bucket] = (tally.buckets[bucket] ?? 0) + 1
    tally.seconds += seconds
  }

  private add(method: string, endpoint: string): Tally {
    const tally = { labels: { method, endpoint }, codes: new Map(), buckets: BOUNDS.map(() => 0), seconds: 0 }
    this.all.push(tally)
    this.byEndpoint.set(endpoint, (this.byEndpoint.get(endpoint) ?? new Map()).set(method, tally))
    return tally
  }
}

/** Gauges with a counter's suffix, which promtool rejects. Each has a twin without it. */
const MISNAMED = [
  'nodejs_active_handles_total',
  'nodejs_active_requests_total',
  'nodejs_active_resources_total',
]

let processRegistry: Registry | undefined

/** Node's own metrics describe the process and cannot be stopped, so all the apps in one share them. */
function processMetrics(): Registry {
  if (!processRegistry) {
    processRegistry = new Registry()
    collectDefaultMetrics({ register: processRegistry })
    for (const name of MISNAMED) processRegistry.removeSingleMetric(name)
  }
  return processRegistry
}

export class Metrics {
  /** Groups add their own metrics with `registers: [app.metrics.registry]`. */
  readonly registry = Registry.merge([processMetrics()])
  inFlight = 0
  readonly requests = new RequestMetrics(this.registry)

  constructor(identity: Identity, probes: Probes, sink: LogSink) {
    const registers = [this.registry]
    const inFlight: Gauge = new Gauge({
      name: 'infrabin_http_requests_in_flight',
      help: 'HTTP requests that have arrived and are not yet answered.',
      registers,
      collect: () => inFlight.set(this.inFlight),
    })
    new Gauge({
      name: 'infrabin_probe_passing',
      help: 'Whether a probe passes (1) or fails (0).',
      labelNames: ['probe'],
      registers,
      collect() {
        for (const probe of Object.values(probes)) this.set({ probe: probe.name }, Number(probe.passing))
      },
    })
    new Gauge({
      name: 'infrabin_build_info',
      help: 'Always 1, labelled with the release of infrabin, APP_VERSION and the version of Node.',
      labelNames: ['release', 'version', 'node_version'],
      registers,
    }).set({ release: RELEASE, version: identity.version ?? '', node_version: process.versions.node }, 1)
    new Counter({
      name: 'infrabin_log_lines_dropped_total',
      help: 'Log lines lost because standard output was blocked or closed.',
      registers,
      collect() {
        this.reset()
        this.inc(sink.dropped)
      },
    })
  }
}
