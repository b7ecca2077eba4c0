import type { SpanExporter } from '@opentelemetry/sdk-trace-base'
import type { Config } from '../../config/schema.js'
import type { App } from '../../core/types.js'
import { ConfigError, codeOf, fromSetting, InputError, messageOf } from '../../lib/errors.js'
import { checkHeader, isToken } from '../../lib/http.js'
import { maskEmbedded } from '../../lib/secrets.js'
import { parseKeyValues } from './key-values.js'
import { withSdkEnvironment } from './sdk-environment.js'

function receiverUrl(config: Config): string {
  if (config.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT) return config.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT
  const url = new URL(config.OTEL_EXPORTER_OTLP_ENDPOINT ?? 'http://localhost:4318')
  url.pathname = url.pathname.replace(/\/?$/, '/v1/traces')
  return url.href
}

function headersIn(
  config: Config,
  variable: `OTEL_EXPORTER_OTLP_${'' | 'TRACES_'}HEADERS`,
): Record<string, string> {
  return fromSetting(variable, () => {
    const headers = parseKeyValues(config[variable])
    for (const [name, value] of Object.entries(headers)) {
      // `Authorization: Basic KEY=` puts the key in the name, which the usual complaint would quote.
      if (!isToken(name))
        throw new InputError('what stands before an = is not a header name; write name=value')
      checkHeader(name, value)
    }
    return headers
  })
}

/** Only the exporter of the chosen encoding is loaded. */
async function otlpExporter(config: Config, url: string): Promise<SpanExporter> {
  const variable = config.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL
    ? 'OTEL_EXPORTER_OTLP_TRACES_PROTOCOL'
    : 'OTEL_EXPORTER_OTLP_PROTOCOL'
  if (config[variable] === 'grpc') {
    throw new ConfigError([`${variable}: grpc is not supported; use http/protobuf, usually on port 4318`])
  }
  const headers = {
    ...headersIn(config, 'OTEL_EXPORTER_OTLP_HEADERS'),
    ...headersIn(config, 'OTEL_EXPORTER_OTLP_TRACES_HEADERS'),
  }
  const { OTLPTraceExporter } =
    config[variable] === 'http/json'
      ? await import('@opentelemetry/exporter-trace-otlp-http')
      : await import('@opentelemetry/exporter-trace-otlp-proto')
  return withSdkEnvironment(config, () => new OTLPTraceExporter({ url, headers }))
}

/** The SDK tells of failures only through its global log, so this one logs each change of fortune itself. */
export async function createExporter({ config, log }: App): Promise<SpanExporter> {
  const url = receiverUrl(config)
  const exporter = await otlpExporter(config, url)
  const shown = maskEmbedded(url)
  const advice =
    new URL(url).port === '4317' ? '; 4317 is usually the gRPC port, and OTLP/HTTP is on 4318' : ''
  let failure: string | undefined
  log.info(`sending spans to ${shown}`)

  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        const now = result.error && (messageOf(result.error) || (codeOf(result.error) ?? 'no reason given'))
        if (now && now !== failure) log.warn(`spans are being lost: ${shown}: ${now}${advice}`)
        if (!now && failure) log.info(`spans reach ${shown} again`)
        failure = now
        done(result)
      }),
    shutdown: () => exporter.shutdown(),
  }
}
