import { parseEnvFile } from '../config/env-file.js'
import { loadConfig } from '../config/load.js'
import { type Config, type Environment, flagOf, SECTIONS, settingsOf } from '../config/schema.js'
import { ConfigError, fromSetting, named, quote } from '../lib/errors.js'
import { readTextFile } from '../lib/text.js'
import { runProcess } from '../server/process.js'
import { COMMANDS, type Command } from './commands.js'

export function help(): string {
  const commands = Object.values(COMMANDS).map(
    ({ usage, summary }) => `  infrabin ${usage.padEnd(26)}${summary}`,
  )
  const sections = Object.entries(SECTIONS).flatMap(([title, section]) => [
    '',
    `${title}:`,
    ...settingsOf(section).flatMap(([name, setting]) => [
      `  ${flagOf(name)} <${setting.kind.name}>  ${name}${setting.default ? ` (default ${setting.default})` : ''}`,
      `      ${setting.description.replaceAll('`', '')}`,
    ]),
  ])
  return [
    'Usage:',
    ...commands,
    '',
    'Each setting of the service is a variable and a flag. The flag wins.',
    '',
    '  --env-file <path>  Read variables from a file; the environment wins over it',
    '  --help             Show this text',
    '  --version          Show the release',
    ...sections,
    '',
  ].join('\n')
}

function readEnvFile(path: string): Environment {
  return fromSetting('--env-file', () => {
    const text = readTextFile(path)
    return named(path, () => parseEnvFile(text))
  })
}

/** The settings from flags, over the environment, over `--env-file`. */
export function configFromArguments(args: string[], environment: Environment): Config {
  const settings = new Map(settingsOf().map(([name, { kind }]) => [flagOf(name), { name, kind: kind.name }]))
  const overrides: Environment = {}
  const problems: string[] = []
  let fromFiles: Environment = {}

  const rest = [...args]
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, flag = arg, attached] = /^(--[^=]+)=(.*)$/s.exec(arg) ?? []
    const value =
      attached ?? (rest[0]?.startsWith('--') === false && flag.startsWith('--') ? rest.shift() : undefined)
    const setting = settings.get(flag)
    const negated = settings.get(flag.replace(/^--no-/, '--'))

    if (setting?.kind === 'lines' && value !== undefined)
      overrides[setting.name] = `${overrides[setting.name] ?? ''}\n${value}`
    else if (setting && (value !== undefined || setting.kind === 'boolean'))
      overrides[setting.name] = value ?? 'true'
    else if (negated?.kind === 'boolean' && value === undefined) overrides[negated.name] = 'false'
    else if (flag === '--env-file' && value !== undefined) fromFiles = { ...fromFiles, ...readEnvFile(value) }
    else if (setting || flag === '--env-file') problems.push(`${flag}: needs a value`)
    else
      problems.push(
        `${quote(flag)} is not a ${flag.startsWith('-') ? 'flag' : 'command'}; infrabin --help lists them`,
      )
  }
  if (problems.length > 0) throw new ConfigError(problems)

  // An empty variable is unset, so it does not hide the file's value.
  const set = Object.entries(environment).filter(
    ([name, value]) => value?.trim() || !Object.hasOwn(fromFiles, name),
  )
  return loadConfig({ ...fromFiles, ...Object.fromEntries(set) }, overrides)
}

export const run: Command = async (args, environment) => {
  if (args.includes('--help') || args.includes('-h') || args[0] === 'help') {
    process.stdout.write((await import('./serve.js')).help())
    return 0
  }
  return runProcess(configFromArguments(args, environment))
}
