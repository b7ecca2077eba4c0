import { defaultResource, type Resource, resourceFromAttributes } from '@opentelemetry/resources'
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  BasicTracerProvider,
  ParentBasedSampler,
  type Sampler,
  type SpanProcessor,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base'
import type { Config } from '../../config/schema.js'
import type { App } from '../../core/types.js'
import { ConfigError, fromSetting, quote } from '../../lib/errors.js'
import { parseKeyValues } from './key-values.js'

/** Paths and user agents are the caller's, and each of the 2048 spans that may wait for export holds them. */
const MAX_ATTRIBUTE_LENGTH = 1024

function rootSampler({ OTEL_TRACES_SAMPLER: name, OTEL_TRACES_SAMPLER_ARG: text }: Config): Sampler {
  if (name.endsWith('always_on')) return new AlwaysOnSampler()
  if (name.endsWith('always_off')) return new AlwaysOffSampler()
  if (Number(text) >= 0 && Number(text) <= 1) return new TraceIdRatioBasedSampler(Number(text))
  throw new ConfigError([`OTEL_TRACES_SAMPLER_ARG: ${quote(text)} is not a number from 0 to 1`])
}

function resourceOf({ config, identity }: App): Resource {
  const facts = {
    'service.name': 'infrabin',
    'service.version': identity.version,
    'service.instance.id': identity.instance,
    'host.name': identity.hostname,
    'k8s.pod.name': config.POD_NAME,
    'k8s.namespace.name': identity.namespace,
    'k8s.node.name': identity.node,
    'cloud.availability_zone': identity.zone,
    ...fromSetting('OTEL_RESOURCE_ATTRIBUTES', () => parseKeyValues(config.OTEL_RESOURCE_ATTRIBUTES)),
    ...(config.OTEL_SERVICE_NAME && { 'service.name': config.OTEL_SERVICE_NAME }),
  }
  const known = Object.entries(facts).flatMap(([name, value]) => (value ? [[name, value]] : []))
  return defaultResource().merge(resourceFromAttributes(Object.fromEntries(known)))
}

/** It is never registered globally: several apps may share a process, perhaps with their host's own tracing. */
export function createProvider(app: App, processor: SpanProcessor): BasicTracerProvider {
  const root = rootSampler(app.config)
  return new BasicTracerProvider({
    resource: resourceOf(app),
    sampler: app.config.OTEL_TRACES_SAMPLER.startsWith('parentbased_')
      ? new ParentBasedSampler({ root })
      : root,
    spanLimits: { attributeValueLengthLimit: MAX_ATTRIBUTE_LENGTH },
    spanProcessors: [processor],
  })
}
