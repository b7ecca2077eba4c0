import { dirname } from 'node:path'
import { integer } from '../config/setting.js'
import { type LineOf, parseDocument } from '../lib/document.js'
import { parseDuration, parseSpan } from '../lib/durations.js'
import { InputError, named, quote } from '../lib/errors.js'
import { readTextFile } from '../lib/text.js'
import { atField, type Path, SchemaError, validator } from '../lib/validation.js'
import { parseUrl, withScheme } from '../outbound/target.js'
import type { Call } from './client.js'
import { type ConnectPlan, planConnect } from './connect.js'
import { type Expectations, parseExpectations } from './expectations.js'
import { buildCall, type StepContext } from './request.js'
import { isText, type Request, type Scenario, ScenarioSchema, type Step } from './schema.js'
import { parseSelector, type Selector } from './selector.js'
import { planTraffic, type TrafficPlan } from './traffic.js'
import { VARIABLE_NAME, Variables } from './variables.js'
import { cannotFail } from './warnings.js'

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
  connect?: ConnectPlan
  traffic?: TrafficPlan
  /** Checks that cannot fail. */
  warnings: SchemaError[]
  saves: { name: string; source: string; select: Selector }[]
}

function parseSave([name, source]: [string, string]): PlannedStep['saves'][number] {
  return atField(['save', name], () => {
    if (!VARIABLE_NAME.test(name))
      throw new InputError(`${quote(name)} is not a name of letters, digits, _ and -`)
    return { name, source, select: parseSelector(source) }
  })
}

/** The expectations that belong to these kinds of step. A request takes all the rest. */
const ONLY_FOR = {
  traffic: ['max_error_rate', 'max_incident', 'max_drops'],
  connect: ['reachable', 'cause'],
}

function refuseMisplaced(step: Step, kind: 'request' | 'traffic' | 'connect'): void {
  const fields = { request: ['repeat', 'concurrency', 'within', 'save'], traffic: [], connect: ['within'] }
  const stray = Object.keys(step).find(
    (key) => !['name', 'wait', 'expect', kind, ...fields[kind]].includes(key),
  )
  if (stray) throw new SchemaError([stray], `does not go with ${kind} in one step`)
  for (const key of Object.keys(step.expect ?? {})) {
    const owner = (['traffic', 'connect'] as const).find((each) => ONLY_FOR[each].includes(key)) ?? 'request'
    if (owner === kind || (kind === 'traffic' && key === 'status')) continue
    const advice = kind === 'request' ? '' : `; use ${ONLY_FOR[kind].join(', ')}`
    throw new SchemaError(['expect', key], `is for a ${owner} step${advice}`)
  }
}

function planRound(step: Step, request: Request, context: StepContext): Round {
  const { expect = {} } = step
  const repeat = atField(['repeat'], () => REPEAT.parse(String(step.repeat ?? 1)))
  const usesCookies = request.cookies ?? context.defaults.cookies ?? true
  return {
    call: atField(['request'], () => buildCall(request, context)),
    repeat,
    concurrency: atField(['concurrency'], () => CONCURRENCY.parse(String(step.concurrency ?? 1))),
    firstAlone: Boolean(expect.sticky),
    // The test of a split needs independent requests, and an affinity cookie would tie them all to the first.
    cookies: usesCookies ? (expect.split ? 'copied' : 'shared') : 'none',
    expectations: atField(['expect'], () => parseExpectations(expect, repeat)),
  }
}

/** Reads a step whose variables are filled in. */
export function planStep(step: Step, context: StepContext): PlannedStep {
  const { name: _name, wait, ...rest } = step
  const { request, traffic, connect, within, expect = {} } = rest
  const waitMs = atField(['wait'], () => parseDuration(wait ?? 0))
  const kind = (['request', 'traffic', 'connect'] as const).find((each) => step[each])
  if (kind) refuseMisplaced(step, kind)
  else if (wait === undefined || Object.keys(rest).length > 0)
    throw new SchemaError(['request'], 'is required, unless the step has traffic, connect or only a wait')

  const round = request && planRound(step, request, context)
  return {
    waitMs,
    withinMs: within === undefined ? undefined : atField(['within'], () => parseSpan(String(within))),
    round,
    traffic: traffic && planTraffic(traffic, expect, context),
    connect: connect && planConnect(connect, expect, context),
    saves: Object.entries(step.save ?? {}).map(parseSave),
    warnings: cannotFail(expect, round?.call.timeoutMs),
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
  /** A check that cannot fail is a mistake, and not only a warning. */
  strict?: boolean
  /** The variables come from a remote caller, who must not get to name a file. */
  remote?: boolean
}

export interface Entry {
  step: Step
  cleanup: boolean
  path: Path
  line: number | null
}

/** A validated scenario, with the variables of one run. */
export interface Plan {
  name: string
  entries: Entry[]
  context: StepContext
  variables: Variables
  warnings: Set<string>
  /** Adds a step's warnings, or throws the first when strict. */
  warn: (entry: Entry, planned: PlannedStep) => void
}

/** Plans a step with placeholders, so that a mistake in the last step is found before the first changes anything. */
function dryRun(step: Step, variables: Variables, context: StepContext): PlannedStep {
  const filled = variables.fill(step)
  const { request, traffic, connect } = filled
  if (request?.url?.includes(PLACEHOLDER)) request.url = PLACEHOLDER_URL
  // Of a target, the scheme is kept, since it decides what the other fields may be.
  const standIn = (text: string): string => `${/^\w+:\/\//.exec(text) ?? ''}${PLACEHOLDER}:80`
  if (traffic?.url?.includes(PLACEHOLDER)) traffic.url = standIn(traffic.url)
  if (connect?.target.includes(PLACEHOLDER)) connect.target = standIn(connect.target)
  const planned = planStep(filled, context)
  for (const { name } of planned.saves) variables.save(name, `${PLACEHOLDER}-${name}`)
  return planned
}

const MAX_TRAFFIC_STEPS = 10

function checkTrafficSteps({ steps, cleanup = [] }: Scenario): void {
  const late = cleanup.findIndex(({ traffic }) => traffic)
  if (late !== -1)
    throw new SchemaError(['cleanup', late, 'traffic'], 'belongs in steps; it ends before the clean-up')
  if (steps.filter(({ traffic }) => traffic).length > MAX_TRAFFIC_STEPS)
    throw new SchemaError(['steps'], `has more than the limit of ${MAX_TRAFFIC_STEPS} traffic steps`)
}

function refuseVariableFiles({ defaults, steps, cleanup = [] }: Scenario): void {
  const requests = [defaults, ...[...steps, ...cleanup].map((step) => step.request ?? step.traffic)]
  if (requests.some((each) => [each?.tls?.ca, each?.tls?.cert, each?.tls?.key].join().includes('${')))
    throw new InputError('tls: here ca, cert and key cannot come from variables, since they may name files')
}

/** Checks all of a scenario. A mistake is an `InputError` that names its field. */
export function planScenario(
  value: unknown,
  options: PlanOptions,
  file?: { path: string; lineOf: LineOf },
): Plan {
  const scenario = validate(value)
  checkTrafficSteps(scenario)
  if (options.remote) refuseVariableFiles(scenario)
  const variables = new Variables(options.environment)
  const { name, base, defaults } = variables.fill({
    name: scenario.name ?? file?.path.replaceAll('${', '$$${') ?? 'scenario',
    base: options.base ? undefined : scenario.base,
    defaults: scenario.defaults ?? {},
  })
  const context: StepContext = {
    base: base ? atField(['base'], () => parseUrl(withScheme(base))) : options.base,
    folder: dirname(file?.path ?? '.'),
    defaults,
  }
  atField(['defaults'], () => buildCall({ ...defaults, url: PLACEHOLDER_URL }, { ...context, defaults: {} }))

  const warnings = new Set<string>()
  const warn: Plan['warn'] = ({ path }, planned) => {
    for (const warning of planned.warnings) {
      const placed = warning.under(path)
      if (options.strict) throw placed
      warnings.add(file ? `line ${file.lineOf(placed.path)}: ${placed.message}` : placed.message)
    }
  }
  const dryRunVariables = new Variables(options.environment)
  const entries = (['steps', 'cleanup'] as const).flatMap((list) =>
    (scenario[list] ?? []).map((step, index): Entry => {
      const path = [list, index]
      const entry = { step, cleanup: list === 'cleanup', path, line: file?.lineOf(path) ?? null }
      warn(
        entry,
        atField(path, () => dryRun(step, dryRunVariables, context)),
      )
      return entry
    }),
  )
  return { name: String(name), entries, context, variables, warnings, warn }
}

/** Reads and checks a YAML or JSON file, or `-`. A mistake is an `InputError` that names the file and the line. */
export function planFile(file: string, options: PlanOptions): Plan {
  const text = readTextFile(file === '-' ? 0 : file)
  const path = file === '-' ? 'stdin' : file
  return named(path, () =>
    parseDocument(text, (value, lineOf) => planScenario(value, options, { path, lineOf }), isText),
  )
}
