import { OutboundError, type Reason } from '../outbound/failure.js'

const DNS_CAUSES = [
  'nxdomain',
  'no_records',
  'servfail',
  'dns_refused',
  'dns_timeout',
  'dns_unreachable',
  'dns_bad_answer',
] as const

export const CAUSES = [
  'egress_denied',
  ...DNS_CAUSES,
  'connection_refused',
  'connect_timeout',
  'unreachable',
  'closed_after_connect',
  'not_tls',
  'cert_expired',
  'cert_not_yet_valid',
  'cert_name_mismatch',
  'cert_untrusted',
  'client_cert_required',
  'client_cert_rejected',
  'handshake_failed',
  'handshake_timeout',
  'not_http',
  'response_timeout',
  'truncated_body',
  'http_error',
] as const

export type Cause = (typeof CAUSES)[number]
export type DnsCause = (typeof DNS_CAUSES)[number]
export type Layer = 'policy' | 'dns' | 'tcp' | 'tls' | 'http'

/** What was seen to go wrong. What it may mean is the hint's to say. */
export interface Failure {
  failed_at: Layer
  cause: Cause
  /** The name that `/proxy` and `/connectivity` use. A 5xx has none, since they count it as an answer. */
  reason: Reason | null
  /** The system's own name for it, such as `ECONNREFUSED`. */
  code: string | null
  detail: string
}

/** A failure's fields, all null when there is none. Then `hint` may still explain a 4xx. */
export type Verdict = { [Field in keyof Failure]: Failure[Field] | null } & { hint: string | null }

export const NO_FAILURE: Verdict = {
  failed_at: null,
  cause: null,
  reason: null,
  code: null,
  detail: null,
  hint: null,
}

export function failure(layer: Layer, cause: Cause, error: OutboundError, detail = error.message): Failure {
  return { failed_at: layer, cause, reason: error.reason, code: error.code, detail }
}

const HINT =
  "infrabin's own egress policy stopped this, so it says nothing about the cluster's network. " +
  'If the destination is meant to be tested, change EGRESS_ALLOW or EGRESS_DENY on this pod.'

/** The verdict on the policy's refusal. Any other error is thrown on. */
export function denial(error: unknown): Verdict {
  if (!(error instanceof OutboundError) || error.reason !== 'EgressDenied') throw error
  return { ...failure('policy', 'egress_denied', error), hint: HINT }
}
