import { Ajv, type ErrorObject, type SchemaValidateFunction } from 'ajv'
import { envSchema } from 'env-schema'
import { ConfigError, InputError } from '../lib/errors.js'
import { type Config, type Environment, SCHEMA, type Settings, settingsOf } from './schema.js'
import type { Kind } from './setting.js'

/** Most programs read these in lower case, and prefer that spelling. */
const EITHER_CASE = ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY']

/** What Kubernetes puts in `NAME_PORT` for each Service in the namespace. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\/\S+:\d+$/

/** The schema's keyword `kind`: it replaces a variable's text with its value, or says why it cannot. */
const parseKind: SchemaValidateFunction = (kind: Kind<unknown>, text: string, _parent, place) => {
  try {
    if (place) place.parentData[place.parentDataProperty] = kind.parse(text)
    return true
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    parseKind.errors = [{ message: error.message }]
    return false
  }
}

/** Optimising the compiled code, and checking the schema itself, would add a third to the start. */
const ajv = new Ajv({
  keywords: ['secret', { keyword: 'kind', modifying: true, validate: parseKind }],
  useDefaults: true,
  allErrors: true,
  meta: false,
  validateSchema: false,
  code: { optimize: false },
})

function parse(data: Environment): Settings {
  try {
    return envSchema<Settings>({ schema: SCHEMA, data, env: false, ajv })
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

  for (const [name, { kind }] of settingsOf()) {
    const inherited =
      (EITHER_CASE.includes(name) && environment[name.toLowerCase()]?.trim()) || environment[name]
    const value = (overrides[name] ?? inherited)?.trim()
    if (!value) continue
    if (kind.name === 'port' && overrides[name] === undefined && SERVICE_LINK.test(value)) {
      warnings.push(
        `${name}=${value} is ignored: Kubernetes sets it for a Service of that name. Set enableServiceLinks: false on the pod`,
      )
    } else data[name] = value
  }

  const settings = parse(data)
  // The kubelet sets this in every container, whatever enableServiceLinks says.
  settings.SHUTDOWN_DELAY ??= environment.KUBERNETES_SERVICE_HOST ? 5000 : 0
  return { ...settings, environment, warnings }
}
