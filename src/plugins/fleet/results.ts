import type { FastifyInstance } from 'fastify'
import type { ShownBody } from '../../outbound/answers.js'
import type { Reason } from '../../outbound/failure.js'

export type ActiveFaults = ReturnType<NonNullable<FastifyInstance['faults']>['list']>

/** `UnexpectedAnswer`: something answered, but not the pod, or not with what it was asked for. */
export interface PeerFailure {
  status: 'error'
  reason: Reason | 'UnexpectedAnswer'
  code: string
  detail: string
}

/** `GET /fleet/self` */
export interface PodState {
  pod: string
  instance: string
  version: string | null
  node: string | null
  zone: string | null
  ready: boolean
  live: boolean
  faults: ActiveFaults
}

/** What a pod did not say is null, except that a silent pod keeps the name that it last gave. */
export type FleetPod = { [Field in keyof PodState]: PodState[Field] | null } & {
  /** Unique in the fleet, which a name need not be. It can stand for `:pod` in a relay. */
  address: string
  /** This is the pod that answered the caller. */
  self: boolean
  reachable: boolean
  duration_ms: number
  /** Why its state is unknown. A pod that refuses the credentials is reachable and still has one. */
  error: PeerFailure | null
}

export interface Coverage {
  /** False when pods may be missing: the lookup failed, or there are too many. */
  complete: boolean
  /** Why they may be missing, or how to add peers when none are set. */
  hint: string | null
}

/** `GET /fleet` */
export interface Fleet extends Coverage {
  pods: FleetPod[]
}

export type RelayOutcome =
  ({ status: 'ok'; status_code: number; headers: Record<string, string> } & ShownBody) | PeerFailure

export type RelayedPod = Pick<FleetPod, 'pod' | 'address' | 'duration_ms'> & RelayOutcome

/** `/fleet/pods/:pod/*` and `/fleet/all/*` */
export interface RelayResult {
  /** How many pods answered with a status below 400. */
  succeeded: number
  failed: number
  pods: RelayedPod[]
}

/** One pod's attempt to reach the pod at `address`. */
export type Link = Pick<FleetPod, 'pod' | 'address' | 'duration_ms'> & ({ status: 'ok' } | PeerFailure)

/** `POST /fleet/probe` */
export interface ProbeReport extends Pick<PodState, 'pod' | 'node' | 'zone'> {
  links: Link[]
}

export interface MatrixRow extends Pick<FleetPod, 'pod' | 'address' | 'node' | 'zone'> {
  /** The pods that this one probed. It never probes itself. */
  links: Link[]
  /** The address of the pod that fetched this row, when the one that answered the caller could not. */
  via: string | null
  /** Why the row is empty: the pod could not be asked to probe. */
  error: PeerFailure | null
}

export interface BrokenLink extends Omit<PeerFailure, 'status'> {
  /** Pod names, or addresses where the name is unknown or shared. */
  from: string
  to: string
  /** Whether the opposite direction works; null when that is unknown. */
  one_way: boolean | null
}

/** `GET /fleet/matrix` */
export interface Matrix extends Coverage {
  /** `ok`: every pod probed, and every link works. `error`: no link works. */
  status: 'ok' | 'partial' | 'error'
  /** Each pod probed only some of the others. */
  sampled: boolean
  broken: BrokenLink[]
  pods: MatrixRow[]
}
