import { type Static, type TUnsafe, Type } from '@sinclair/typebox'
import { Closed, Quantity } from '../../../lib/schemas.js'
import { RuleList, RuleSpec } from '../faults/schema.js'

function ProbeState(probe: string): TUnsafe<boolean | 'pass' | 'fail'> {
  return Type.Unsafe({
    enum: ['pass', 'fail', true, false],
    description: `With fail or false, the ${probe} probe fails during this step`,
  })
}

const StepSpec = Closed({
  for: Quantity('How long the step lasts'),
  faults: Type.Optional(Type.Union([RuleList, RuleSpec], { description: 'Rules in force during this step' })),
  readiness: Type.Optional(ProbeState('readiness')),
  liveness: Type.Optional(ProbeState('liveness')),
})
export type StepSpec = Static<typeof StepSpec>

export const TimelineSpec = Closed({
  steps: Type.Array(StepSpec, { minItems: 1, maxItems: 100 }),
  loop: Type.Optional(Type.Boolean({ description: 'Start again after the last step' })),
  start_at: Type.Optional(
    Type.String({
      description: 'An RFC 3339 time; now by default. A past one joins the timeline in progress',
    }),
  ),
})
export type TimelineSpec = Static<typeof TimelineSpec>
