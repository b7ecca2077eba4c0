import { dirname } from 'node:path'
import { type LineOf, parseDocument } from '../../lib/document.js'
import { named } from '../../lib/errors.js'
import { readTextFile } from '../../lib/text.js'
import { atField, validator } from '../../lib/validation.js'
import { parseUrl } from '../../outbound/target.js'
import { buildCall, type Surroundings } from './request.js'
import { ScenarioSchema, type Step } from './schema.js'
import { isText } from './spelling.js'
import { planStep } from './step.js'
import { Variables } from './variables.js'

const validate = validator(ScenarioSchema, { name: 'the scenario' })

/** Stands in for a value that is not saved yet. It is as valid in a host, a path or a header as anywhere. */
const STAND_IN = 'saved-later'
const STAND_IN_URL = `http://${STAND_IN}`

export interface PlanOptions {
  /** Wins over the scenario's own. */
  base?: URL
  environment: Record<string, string | undefined>
}

export interface Entry {
  step: Step
  cleanup: boolean
  line: number | null
}

/** A scenario in which no mistake was found, with the variables of one run. */
export interface Plan {
  name: string
  entries: Entry[]
  surroundings: Surroundings
  variables: Variables
}

/** Plans a step with stand-ins, so that a mistake in the last step is found before the first changes anything. */
function rehearse(step: Step, variables: Variables, surroundings: Surroundings): void {
  const filled = variables.fill(step)
  if (filled.request?.url?.includes(STAND_IN)) filled.request.url = STAND_IN_URL
  for (const { name } of planStep(filled, surroundings).saves) variables.save(name, `${STAND_IN}-${name}`)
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
  const surroundings: Surroundings = {
    base: base ? atField(['base'], () => parseUrl(base)) : options.base,
    folder: dirname(file?.path ?? '.'),
    defaults,
  }
  atField(['defaults'], () =>
    buildCall({ ...defaults, url: STAND_IN_URL }, { ...surroundings, defaults: {} }),
  )

  const rehearsal = new Variables(options.environment)
  const entries = (['steps', 'cleanup'] as const).flatMap((list) =>
    (scenario[list] ?? []).map((step, index): Entry => {
      atField([list, index], () => rehearse(step, rehearsal, surroundings))
      return { step, cleanup: list === 'cleanup', line: file?.lineOf([list, index]) ?? null }
    }),
  )
  return { name: String(name), entries, surroundings, variables }
}

/** Reads and checks a YAML or JSON file. A mistake is an `InputError` that names the file and the line. */
export function planFile(path: string, options: PlanOptions): Plan {
  const text = readTextFile(path)
  return named(path, () =>
    parseDocument(text, (value, lineOf) => planScenario(value, options, { path, lineOf }), isText),
  )
}
