import { parseEnvFile } from '../config/env-file.js'
import { loadConfig } from '../config/load.js'
import { type Config, type Environment, flagOf, SECTIONS, settingsOf } from '../config/schema.js'
import { ConfigError, fromSetting, named } from '../lib/errors.js'
import { readTextFile } from '../lib/text.js'
import { runProcess } from '../server/process.js'
import { type Flag, parseFlags, wantsHelp } from './arguments.js'
import { COMMANDS, type Command } from './commands.js'

function help(): string {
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

/** A flag for each setting. A boolean's value is optional, and it also has a `--no-` form. */
function serveFlags(): Record<string, Flag & { variable?: string; repeats?: boolean }> {
  const flags: ReturnType<typeof serveFlags> = { 'env-file': { value: 'path' } }
  for (const [variable, { kind }] of settingsOf()) {
    const name = flagOf(variable).slice('--'.length)
    flags[name] = {
      variable,
      value: kind.name,
      optional: kind.name === 'boolean',
      repeats: kind.name === 'lines',
    }
    if (kind.name === 'boolean') flags[`no-${name}`] ??= { variable }
  }
  return flags
}

/** The settings from flags, over the environment, over `--env-file`. */
export function configFromArguments(args: string[], environment: Environment): Config {
  const flags = serveFlags()
  const { given, problems } = parseFlags(args, { command: 'infrabin', flags })
  const overrides: Environment = {}
  let fromFiles: Environment = {}
  for (const { name, value } of given) {
    const { variable, repeats, optional } = flags[name] ?? {}
    if (!variable) fromFiles = { ...fromFiles, ...readEnvFile(value ?? '') }
    else if (repeats) overrides[variable] = `${overrides[variable] ?? ''}\n${value}`
    else overrides[variable] = value ?? (optional ? 'true' : 'false')
  }
  if (problems.length > 0) throw new ConfigError(problems)

  // An empty variable is unset, so it does not hide the file's value.
  const set = Object.entries(environment).filter(
    ([name, value]) => value?.trim() || !Object.hasOwn(fromFiles, name),
  )
  return loadConfig({ ...fromFiles, ...Object.fromEntries(set) }, overrides)
}

export const run: Command = async (args, environment) => {
  if (wantsHelp(args) || args[0] === 'help') {
    process.stdout.write(help())
    return 0
  }
  return runProcess(configFromArguments(args, environment))
}
