import { type TSchema, Type } from '@sinclair/typebox'
import type { App } from '../../core/types.js'
import { InputError } from '../../lib/errors.js'
import { validator } from '../../lib/validation.js'
import type { PodState, ProbeReport, RelayResult } from './results.js'

export function ownState({ identity, probes, faults }: App): PodState {
  const { pod, instance, version, node, zone } = identity
  const [ready, live] = [probes.readiness.passing, probes.liveness.passing]
  return { pod, instance, version, node, zone, ready, live, faults: faults?.list() ?? [] }
}

/** Reads a peer's JSON, or gives undefined. Unknown fields pass, since a rollout mixes releases. */
function reader<T>(schema: TSchema): (json: unknown) => T | undefined {
  const validate = validator(schema)
  return (json) => {
    try {
      return validate(json) as T
    } catch (error) {
      if (error instanceof InputError) return undefined
      throw error
    }
  }
}

const Fact = Type.Union([Type.String(), Type.Null()])
const place = { pod: Type.String(), node: Fact, zone: Fact }

export const readState = reader<PodState>(
  Type.Object({
    ...place,
    instance: Type.String(),
    version: Fact,
    ready: Type.Boolean(),
    live: Type.Boolean(),
    faults: Type.Array(Type.Object({})),
  }),
)

const Outcome = Type.Intersect([
  Type.Object({ pod: Fact, address: Type.String(), duration_ms: Type.Number() }),
  Type.Union([
    Type.Object({ status: Type.Literal('ok') }),
    Type.Object({
      status: Type.Literal('error'),
      reason: Type.String(),
      code: Type.String(),
      detail: Type.String(),
    }),
  ]),
])

export const readProbeReport = reader<ProbeReport>(Type.Object({ ...place, links: Type.Array(Outcome) }))
export const readRelayResult = reader<RelayResult>(Type.Object({ pods: Type.Array(Outcome) }))
