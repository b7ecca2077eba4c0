import { type Config, settingsOf } from '../config/schema.js'
import { glob } from '../lib/glob.js'
import { isObject } from '../lib/json.js'
import { looksSecret, MASK, maskEmbedded } from '../lib/secrets.js'

/** Shorter credentials would match inside unrelated values, and give themselves away by what is masked. */
const MIN_SEARCHED_LENGTH = 6

/** A secret setting is a credential itself, or parses to an object that lists those in it. */
function secretsIn(value: unknown): string[] {
  return isObject(value) && Array.isArray(value.secrets) ? value.secrets : [String(value)]
}

/** The environment as callers may see it. */
export function maskedEnvironment(config: Config): Map<string, string> {
  const revealed = config.ENV_REVEAL.map(glob)
  const ownNames = settingsOf().flatMap(([name, { secret }]) => (secret ? [name] : []))
  const ownValues = Object.entries(config).flatMap(([name, value]) =>
    ownNames.includes(name) ? secretsIn(value) : [],
  )
  const holdsOwn = (value: string): boolean =>
    ownValues.some((own) => (own.length < MIN_SEARCHED_LENGTH ? value.trim() === own : value.includes(own)))

  const shown = (name: string, value: string): string => {
    if (value === '') return value
    if (ownNames.includes(name) || holdsOwn(value)) return MASK
    if (revealed.some((matches) => matches(name))) return value
    return looksSecret(name) || value.includes('PRIVATE KEY-----') ? MASK : maskEmbedded(value)
  }
  const names = Object.keys(config.environment).sort()
  return new Map(
    names.flatMap((name) => {
      const value = config.environment[name]
      return value === undefined ? [] : [[name, shown(name, value)]]
    }),
  )
}
