import { Ajv, type SchemaValidateFunction } from 'ajv'
import { envSchema } from 'env-schema'
import { ConfigError, InputError } from '../lib/errors.js'
import { type Config, type Environment, type Settings, settingsOf } from './schema.js'
import type { Kind } from './setting.js'

/** Most programs read these in lower case, and prefer that spelling. */
const EITHER_CASE = ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY']

/** What Kubernetes puts in `NAME_PORT` for each Service in the namespace. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\/\S+:\d+$/

function defaults(): Record<string, unknown> {
  const withDefault = settingsOf().flatMap(([name, { kind, default: text }]) =>
    text === undefined ? [] : [[name, kind.parse(text)]],
  )
  return Object.fromEntries(withDefault)
}

/** Only the settings that are given are compiled: all of them would take a sixth of the start. */
function parse(data: Environment): Partial<Settings> {
  const problems: string[] = []
  const parseKind: SchemaValidateFunction = (kind: Kind<unknown>, value: string, _parent, place) => {
    try {
      if (place) place.parentData[place.parentDataProperty] = kind.parse(value)
    } catch (error) {
      if (!(error instanceof InputError)) throw error
      problems.push(`${place?.parentDataProperty}: ${error.message}`)
    }
    return true
  }
  const keywords = ['secret', { keyword: 'kind', modifying: true, valid: true, validate: parseKind }]
  const given = envSchema<Partial<Settings>>({
    schema: { type: 'object', properties: Object.fromEntries(settingsOf().filter(([name]) => name in data)) },
    data,
    env: false,
    ajv: new Ajv({ keywords, meta: false, validateSchema: false, code: { optimize: false } }),
  })
  if (problems.length > 0) throw new ConfigError(problems)
  return given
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

  const settings = { ...defaults(), ...parse(data) } as Settings
  // The kubelet sets this in every container, whatever enableServiceLinks says.
  settings.SHUTDOWN_DELAY ??= environment.KUBERNETES_SERVICE_HOST ? 5000 : 0
  return { ...settings, environment, warnings }
}
