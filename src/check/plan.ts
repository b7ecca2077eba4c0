import { dirname } from 'node:path'
import { integer } from '../config/setting.js'
import { type LineOf, parseDocument } from '../lib/document.js'
import { parseDuration, parseSpan } from '../lib/durations.js'
import { InputError, named, quote } from '../lib/errors.js'
import { readTextFile } from '../lib/text.js'
import { atField, SchemaError, validator } from '../lib/validation.js'
import { parseUrl } from '../outbound/target.js'
import type { Call } from './client.js'
import { type Expectations, parseExpectations } from './expectations.js'
import { buildCall, type StepContext } from './request.js'
import { isText, ScenarioSchema, type Step } from './schema.js'
import { parseSelector, type Selector } from './selector.js'
import { VARIABLE_NAME, Variables } from './variables.js'

const REPEAT = integer(1, 100_000)
const CONCURRENCY = integer(1, 100)

/** The requests of one step, and how to judge them. */
export interface Round {
  call: Call
  repeat: number
  concurrency: number
  /** The first request sets the cookie that the rest must carry. */
  firstAlone: boolean
  /** `copied` gives each request the cookies so far and keeps none that it gets. */
  cookies: 'shared' | 'copied' | 'none'
  expectations: Expectations
}

export interface PlannedStep {
  waitMs: number
  withinMs?: number
  round?: Round
  saves: { name: string; source: string; select: Selector }[]
}

function parseSave([name, source]: [string, string]): PlannedStep['saves'][number] {
  return atField(['save', name], () => {
    if (!VARIABLE_NAME.test(name))
      throw new InputError(`${quote(name)} is not a name of letters, digits, _ and -`)
    return { name, source, select: parseSelector(source) }
  })
}

/** Reads a step whose variables are filled in. */
export function planStep(step: Step, context: StepContext): PlannedStep {
  const { name: _name, wait, ...rest } = step
  const { request, within, expect = {} } = rest
  const waitMs = atField(['wait'], () => parseDuration(wait ?? 0))
  if (!request) {
    if (wait !== undefined && Object.keys(rest).length === 0) return { waitMs, saves: [] }
    throw new SchemaError(['request'], 'is required, unless the step only has a wait')
  }

  const repeat = atField(['repeat'], () => REPEAT.parse(String(step.repeat ?? 1)))
  const usesCookies = request.cookies ?? context.defaults.cookies ?? true
  return {
    waitMs,
    withinMs: within === undefined ? undefined : atField(['within'], () => parseSpan(String(within))),
    round: {
      call: atField(['request'], () => buildCall(request, context)),
      repeat,
      concurrency: atField(['concurrency'], () => CONCURRENCY.parse(String(step.concurrency ?? 1))),
      firstAlone: Boolean(expect.sticky),
      // The test of a split needs independent requests, and an affinity cookie would tie them all to the first.
      cookies: usesCookies ? (expect.split ? 'copied' : 'shared') : 'none',
      expectations: atField(['expect'], () => parseExpectations(expect, repeat)),
    },
    saves: Object.entries(step.save ?? {}).map(parseSave),
  }
}

const validate = validator(ScenarioSchema, { name: 'the scenario' })

/** Stands in for a value that is not saved yet. It is as valid in a host, a path or a header as anywhere. */
const PLACEHOLDER = 'saved-later'
const PLACEHOLDER_URL = `http://${PLACEHOLDER}`

interface PlanOptions {
  /** Wins over the scenario's own. */
  base?: URL
  environment: Record<string, string | undefined>
}

export interface Entry {
  step: Step
  cleanup: boolean
  line: number | null
}

/** A validated scenario, with the variables of one run. */
export interface Plan {
  name: string
  entries: Entry[]
  context: StepContext
  variables: Variables
}

/** Plans a step with placeholders, so that a mistake in the last step is found before the first changes anything. */
function dryRun(step: Step, variables: Variables, context: StepContext): void {
  const filled = variables.fill(step)
  if (filled.request?.url?.includes(PLACEHOLDER)) filled.request.url = PLACEHOLDER_URL
  for (const { name } of planStep(filled, context).saves) variables.save(name, `${PLACEHOLDER}-${name}`)
}

/** Checks all of a scenario. A mistake is an `InputError` that names its field. */
export function planScenario(
  value: unknown,
  options: PlanOptions,
  file?: { path: string; lineOf: LineOf },
): Plan {
  const scenario = validate(value)
  const variables = new Variables(options.environment)
  const { name, base, defaults } = variables.fill({
    name: scenario.name ?? file?.path.replaceAll('${', '$$${') ?? 'scenario',
    base: options.base ? undefined : scenario.base,
    defaults: scenario.defaults ?? {},
  })
  const context: StepContext = {
    base: base ? atField(['base'], () => parseUrl(base)) : options.base,
    folder: dirname(file?.path ?? '.'),
    defaults,
  }
  atField(['defaults'], () => buildCall({ ...defaults, url: PLACEHOLDER_URL }, { ...context, defaults: {} }))

  const dryRunVariables = new Variables(options.environment)
  const entries = (['steps', 'cleanup'] as const).flatMap((list) =>
    (scenario[list] ?? []).map((step, index): Entry => {
      atField([list, index], () => dryRun(step, dryRunVariables, context))
      return { step, cleanup: list === 'cleanup', line: file?.lineOf([list, index]) ?? null }
    }),
  )
  return { name: String(name), entries, context, variables }
}

/** Reads and checks a YAML or JSON file. A mistake is an `InputError` that names the file and the line. */
export function planFile(path: string, options: PlanOptions): Plan {
  const text = readTextFile(path)
  return named(path, () =>
    parseDocument(text, (value, lineOf) => planScenario(value, options, { path, lineOf }), isText),
  )
}
