import type { Static, TSchema } from '@sinclair/typebox'
import { Ajv, type ErrorObject, type ValidateFunction } from 'ajv'
import { InputError, quote } from './errors.js'

export type Path = readonly (string | number)[]

function formatPath(path: Path): string {
  return path.reduce<string>(
    (text, step) => (typeof step === 'number' ? `${text}[${step}]` : text ? `${text}.${step}` : step),
    '',
  )
}

/** An error in one field of a structure. The path lets a file's reader add the line. */
export class SchemaError extends InputError {
  constructor(
    readonly path: Path,
    private readonly problem: string,
    whole = 'the value',
  ) {
    super(`${formatPath(path) || whole}: ${problem}`)
  }

  under(parent: Path): SchemaError {
    return new SchemaError([...parent, ...this.path], this.problem)
  }
}

/** Runs `parse`, and adds a field's path to an `InputError` from it. Calls nest, each adding its part of the path. */
export function atField<T>(path: Path, parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw error instanceof SchemaError ? error.under(path) : new SchemaError(path, error.message)
  }
}

const TYPE_NAMES: Record<string, string> = {
  array: 'a list',
  boolean: 'true or false',
  integer: 'a whole number',
  number: 'a number',
  object: 'an object',
  string: 'a string',
}

function expectation({ keyword, params }: ErrorObject): string[] {
  if (keyword === 'type') return [params.type].flat().map((type: string) => TYPE_NAMES[type] ?? type)
  if (keyword === 'const') return [quote(params.allowedValue)]
  if (keyword === 'enum') return params.allowedValues.map(quote)
  return []
}

function explain(errors: ErrorObject[], whole: string): SchemaError {
  // A union fails once for each alternative. The one that got furthest is the one that the writer meant.
  const depth = (error: ErrorObject): number => error.instancePath.split('/').length
  const furthest = Math.max(...errors.map(depth))
  const candidates = errors.filter((error) => depth(error) === furthest && error.keyword !== 'anyOf')
  const error = candidates.find((each) => expectation(each).length === 0) ?? candidates[0]
  if (!error) return new SchemaError([], 'is not valid', whole)

  const path = error.instancePath
    .split('/')
    .slice(1)
    .map((step) => (/^\d+$/.test(step) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~')))
  const known = Object.keys(error.parentSchema?.properties ?? {})

  if (error.keyword === 'additionalProperties') {
    return new SchemaError(
      [...path, error.params.additionalProperty],
      `unknown field; use ${known.join(', ')}`,
    )
  }
  if (error.keyword === 'required') {
    // A misspelt field is the likelier mistake, and naming it explains the missing one too.
    const closed = error.parentSchema?.additionalProperties === false
    const stray = closed ? Object.keys(error.data ?? {}).find((key) => !known.includes(key)) : undefined
    return stray === undefined
      ? new SchemaError([...path, error.params.missingProperty], 'is required')
      : new SchemaError([...path, stray], `unknown field; use ${known.join(', ')}`)
  }
  const expected = expectation(error).length > 0 ? [...new Set(candidates.flatMap(expectation))] : []
  const problem =
    expected.length > 0 ? `must be ${expected.join(' or ')}` : error.message?.replace('NOT', 'not')
  return new SchemaError(
    path,
    `${problem}, but is ${error.data === undefined ? 'missing' : quote(error.data)}`,
    whole,
  )
}

const options = { useDefaults: true, verbose: true, strict: false, validateSchema: false, meta: false }
let exact: Ajv | undefined
let coercing: Ajv | undefined

interface ValidatorOptions {
  /** What to call the whole value in a message. */
  name?: string
  /** For query strings and path parameters, where every value arrives as text. */
  coerce?: boolean
}

/** A function that checks a value, fills in defaults and throws a `SchemaError`. Compiles at its first use. */
export function validator<S extends TSchema>(
  schema: S,
  { name = 'the value', coerce = false }: ValidatorOptions = {},
): (value: unknown) => Static<S> {
  let validate: ValidateFunction | undefined
  return (value) => {
    if (!validate) {
      exact ??= new Ajv(options)
      coercing ??= new Ajv({ ...options, coerceTypes: 'array' })
      validate = (coerce ? coercing : exact).compile(schema)
    }
    if (!validate(value)) throw explain(validate.errors ?? [], name)
    return value
  }
}
