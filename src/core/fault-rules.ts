import { type Static, Type } from '@sinclair/typebox'
import { Closed, Nullable, OneOf, Quantity, Timestamp } from '../lib/schemas.js'
import { ABORT_MODES } from './faults.js'

export const MAX_RULES = 100

const Pattern = Type.String({ maxLength: 1024 })

export const MatchSpec = Closed(
  {
    path: Type.Optional(Type.String({ ...Pattern, description: 'A glob, in which * also matches slashes' })),
    method: Type.Optional(
      Type.Union([Type.String(), Type.Array(Type.String(), { minItems: 1, maxItems: 64 })], {
        description: 'A method, or a list of them',
      }),
    ),
    headers: Type.Optional(
      Type.Record(Type.String(), Type.Union([Pattern, Type.Number(), Type.Boolean()]), {
        maxProperties: 20,
        description: 'Header names, each with a glob for its value',
      }),
    ),
  },
  { description: 'The requests that the rule applies to; all of them without it' },
)

export const DelaySpec = Type.Union(
  [
    Type.String(),
    Type.Number(),
    Closed({ p50: Quantity('The median'), p99: Quantity('The 99th percentile') }),
  ],
  { description: 'A duration, a range, or percentiles' },
)

/** One definition for `POST /faults`, `FAULTS` and the steps of a timeline. */
export const RuleSpec = Closed({
  match: Type.Optional(MatchSpec),
  rate: Type.Optional(Quantity('The share of matching requests to hit, from 0 to 1; 1 by default')),
  status: Type.Optional(
    Type.Union([Type.Integer(), Pattern], { description: '200 to 599, or weighted as in 503:9,500:1' }),
  ),
  delay: Type.Optional(DelaySpec),
  abort: Type.Optional(OneOf(ABORT_MODES)),
  max_rps: Type.Optional(Quantity('Answer 429 to requests beyond this many a second')),
  for: Type.Optional(Quantity('Remove the rule after this duration')),
})
export type RuleSpec = Static<typeof RuleSpec>

export const RuleList = Type.Array(RuleSpec, { maxItems: MAX_RULES })

export const FaultListing = Type.Object(
  {
    id: Type.String(),
    source: OneOf(['api', 'setting', 'timeline'], {
      description: '`api` is POST /faults, and `setting` is FAULTS',
    }),
    ...RuleSpec.properties,
    rate: Type.Optional(Type.Number()),
    max_rps: Type.Optional(Type.Number()),
    hits: Type.Integer(),
    created_at: Timestamp(),
    expires_at: Nullable(Timestamp()),
  },
  { description: 'A rule in force: the fields that its author wrote, and its state' },
)
export type FaultListing = Static<typeof FaultListing>
