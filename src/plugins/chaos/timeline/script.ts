import type { ProbeName } from '../../../core/probes.js'
import { parseSpan } from '../../../lib/durations.js'
import { atField } from '../../../lib/validation.js'
import { compileRule, compileRules, type Rule } from '../faults/rule.js'
import type { StepSpec, TimelineSpec } from './schema.js'
import { parseTimestamp } from './timestamp.js'

/** A loop of shorter steps would keep the pod busy with nothing but changing them. */
const SHORTEST_STEP_MS = 10

export interface Step {
  duration: number
  rules: Rule[]
  failing: ProbeName[]
}

/** A timeline that is known to be good. */
export interface Script {
  spec: TimelineSpec
  steps: Step[]
  startAt: number | undefined
}

/** Where a timeline stands. Times count from its start. */
export interface Position {
  step: Step
  index: number
  /** How many times it has played to the end. */
  cycle: number
  began: number
  ends: number
}

function compileStep(spec: StepSpec): Step {
  const { faults = [] } = spec
  return {
    duration: atField(['for'], () => Math.round(parseSpan(spec.for, SHORTEST_STEP_MS))),
    rules: atField(['faults'], () => (Array.isArray(faults) ? compileRules(faults) : [compileRule(faults)])),
    failing: (['readiness', 'liveness'] as const).filter(
      (probe) => spec[probe] === false || spec[probe] === 'fail',
    ),
  }
}

export function compileScript(spec: TimelineSpec): Script {
  const { start_at } = spec
  return {
    spec,
    steps: spec.steps.map((step, i) => atField(['steps', i], () => compileStep(step))),
    startAt: start_at === undefined ? undefined : atField(['start_at'], () => parseTimestamp(start_at)),
  }
}

/** The step that plays `elapsed` milliseconds after the start; undefined before the first and after the last. */
export function locate({ steps, spec }: Script, elapsed: number): Position | undefined {
  if (elapsed < 0) return undefined
  const total = steps.reduce((sum, { duration }) => sum + duration, 0)
  const cycle = spec.loop ? Math.floor(elapsed / total) : 0
  let began = cycle * total
  for (const [index, step] of steps.entries()) {
    const ends = began + step.duration
    if (elapsed < ends) return { step, index, cycle, began, ends }
    began = ends
  }
  return undefined
}
