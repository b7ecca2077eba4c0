import { Ajv, type ErrorObject, type SchemaValidateFunction } from 'ajv'
import { envSchema } from 'env-schema'
import { ConfigError, InputError } from '../lib/errors.js'
import { type Config, type Environment, type Settings, settingsOf } from './schema.js'

/** Most programs read these in lower case, and prefer that spelling. */
export const EITHER_CASE = ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY']

/** What Kubernetes puts in `NAME_PORT` for each Service in the namespace. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\/\S+:\d+$/

/** Operators and webhooks inject these, so OpenTelemetry's specification has a bad value logged and then ignored. */
function otelProblem(name: string, value: string): string | undefined {
  if (!name.startsWith('OTEL_')) return undefined
  try {
    KINDS.get(name)?.parse(value)
    return undefined
  } catch (error) {
    if (error instanceof InputError) return error.message
    throw error
  }
}

const KINDS = new Map(settingsOf().map(([name, { kind }]) => [name, kind]))

/** The keyword `parse`: it replaces a variable's text with its value, or says why it cannot. */
const parseKind: SchemaValidateFunction = (_schema, text: string, _parent, place) => {
  try {
    const name = String(place?.parentDataProperty)
    if (place) place.parentData[name] = KINDS.get(name)?.parse(text)
    return true
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    parseKind.errors = [{ message: error.message }]
    return false
  }
}

// One rule for all the variables: compiling a rule for each, or optimising the result, would slow the start by a fifth.
const schema = {
  type: 'object',
  properties: Object.fromEntries(settingsOf().map(([name, setting]) => [name, { default: setting.default }])),
  patternProperties: { '': { parse: true } },
}
const ajv = new Ajv({
  keywords: [{ keyword: 'parse', modifying: true, validate: parseKind }],
  useDefaults: true,
  allErrors: true,
  allowMatchingProperties: true,
  meta: false,
  validateSchema: false,
  code: { optimize: false },
})

function parse(data: Environment): Settings {
  try {
    return envSchema<Settings>({ schema, data, env: false, ajv })
  } catch (error) {
    const { errors } = error as { errors?: ErrorObject[] }
    if (!errors) throw error
    throw new ConfigError(errors.map(({ instancePath, message }) => `${instancePath.slice(1)}: ${message}`))
  }
}

/**
 * The settings in `environment`, under those in `overrides` (from flags). Nothing else reads a variable.
 * Throws a `ConfigError` that lists every bad one.
 */
export function loadConfig(environment: Environment, overrides: Environment = {}): Config {
  const warnings: string[] = []
  const data: Environment = {}
  const forced: Environment = {}

  for (const [name, { kind }] of settingsOf()) {
    const inherited =
      (EITHER_CASE.includes(name) && environment[name.toLowerCase()]?.trim()) || environment[name]
    const value = (overrides[name] ?? inherited)?.trim()
    if (!value) continue
    const problem = otelProblem(name, value)
    if (problem) {
      // Without its endpoint, tracing would send spans and keys to one that nobody chose.
      if (name.endsWith('_ENDPOINT')) forced.OTEL_SDK_DISABLED = 'true'
      warnings.push(
        `${name} is ignored${name.endsWith('_ENDPOINT') ? ', and tracing is off' : ''}: ${problem}`,
      )
    } else if (kind.name === 'port' && overrides[name] === undefined && SERVICE_LINK.test(value)) {
      warnings.push(
        `${name}=${value} is ignored: Kubernetes sets it for a Service of that name. Set enableServiceLinks: false on the pod`,
      )
    } else data[name] = value
  }

  const settings = parse({ ...data, ...forced })
  // The kubelet sets this in every container, whatever enableServiceLinks says.
  settings.SHUTDOWN_DELAY ??= environment.KUBERNETES_SERVICE_HOST ? 5000 : 0
  return { ...settings, environment, warnings }
}
