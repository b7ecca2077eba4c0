import { parseArgs } from 'node:util'
import { InputError, quote } from '../lib/errors.js'

export interface Flag {
  /** What the help calls its value. A flag without one is a switch. */
  value?: string
  short?: string
  description: string
}

/** A command that takes one operand and some flags. */
export interface Syntax<Name extends string> {
  command: string
  operand: string
  about: string[]
  flags: Record<Name, Flag>
}

export interface Arguments<Name extends string> {
  operand: string
  has(name: Name): boolean
  /** The last value given. */
  get(name: Name): string | undefined
  all(name: Name): string[]
}

export function wantsHelp(args: string[]): boolean {
  return args.includes('--help') || args.includes('-h')
}

export function helpFor({ command, operand, about, flags }: Syntax<string>): string {
  const lines = Object.entries(flags).map(([name, { value = '', short, description }]) => {
    const spelling = `${short ? `-${short}, ` : ''}--${name} ${value}`
    return `  ${spelling.padEnd(28)}${description}`
  })
  return [`Usage: infrabin ${command} ${operand} [flags]`, '', ...about, '', ...lines, ''].join('\n')
}

export function readArguments<Name extends string>(args: string[], syntax: Syntax<Name>): Arguments<Name> {
  const flags = new Map(Object.entries<Flag>(syntax.flags))
  const options = Object.fromEntries(
    [...flags].map(([name, { value, short }]) => [
      name,
      { type: value ? 'string' : 'boolean', ...(short && { short }) } as const,
    ]),
  )
  // Not strict, because Node's own complaints speak of its API and differ between its releases.
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true })
  const given = tokens.flatMap((token) => (token.kind === 'option' ? [token] : []))
  const hint = `infrabin ${syntax.command} --help says more`

  for (const { name, rawName, value, inlineValue } of given) {
    const flag = flags.get(name)
    if (!flag) throw new InputError(`${quote(rawName)} is not a flag; ${hint}`)
    if (!flag.value && value !== undefined) throw new InputError(`${rawName}: takes no value`)
    if (flag.value && (value === undefined || (!inlineValue && value.startsWith('--'))))
      throw new InputError(`${rawName}: needs a value`)
  }
  const [operand] = positionals
  if (operand === undefined || positionals.length > 1)
    throw new InputError(
      `infrabin ${syntax.command} takes one ${syntax.operand}, but got ${positionals.length}; ${hint}`,
    )

  const all = (wanted: Name): string[] =>
    given.filter(({ name }) => name === wanted).map(({ value }) => value ?? '')
  return { operand, all, has: (name) => all(name).length > 0, get: (name) => all(name).at(-1) }
}

/** The value of `--header`, as curl takes it. */
export function splitHeader(text: string): [name: string, value: string] {
  const colon = text.indexOf(':')
  // The text is not repeated, since it may be a token.
  if (colon === -1) throw new InputError("has no colon; write it as 'Name: value'")
  return [text.slice(0, colon).trim(), text.slice(colon + 1).trim()]
}
