import type { Verdict } from './causes.js'
import type { Tried } from './dns-verdict.js'

export type Protocol = 'tcp' | 'tls' | 'http' | 'https'

/** One bar of the waterfall. `start_ms` counts from the start of the whole diagnosis. */
export interface Phase {
  status: 'ok' | 'error'
  start_ms: number
  duration_ms: number
}

export interface DnsPhase extends Phase {
  source: 'literal' | 'hosts' | 'dns'
  /** The name that had the addresses, which the search list may have made longer. */
  name: string | null
  addresses: string[]
  tried: Tried[]
}

/** What a connection did when it was left alone. Only the last phase of a `tcp` or `tls` target has these. */
export interface Lingered {
  /** The first bytes that the server sent unasked. */
  greeting?: string
  closed_after_ms?: number
}

export interface TcpPhase extends Phase, Lingered {
  /** This end of the connection: the source that a NetworkPolicy judges. */
  local_address: string | null
}

export interface Certificate {
  subject: string
  issuer: string
  /** Subject alternative names, each with its kind, as in `DNS:web.example.com`. */
  names: string[]
  not_before: string | null
  not_after: string | null
  fingerprint_sha256: string
}

export interface TlsPhase extends Phase, Lingered {
  sni: string | null
  version: string | null
  cipher: string | null
  alpn: string | null
  /** Null when the handshake did not get as far as verifying. */
  verified: boolean | null
  /** Everything that is wrong with the certificate, also under `insecure`. */
  problems: string[]
  client_cert_requested: boolean
  /** The server's own first, then its issuers. */
  certificates: Certificate[]
}

export interface HttpPhase extends Phase {
  status_code: number | null
  status_text: string | null
  headers: Record<string, string>
  /** From the start of this phase to the first byte of the answer. */
  first_byte_ms: number | null
  body_bytes: number
  /** False when the body broke off, or went on past what is read. */
  body_complete: boolean
  /** The start of the body of a 4xx or 5xx, or of an answer that is not HTTP. */
  excerpt: string | null
}

/** A phase that does not apply, or was not reached, is null. */
export interface Phases {
  tcp: TcpPhase
  tls: TlsPhase | null
  http: HttpPhase | null
}

export interface AddressResult extends Verdict, Phases {
  address: string
  family: 4 | 6
  status: 'ok' | 'error'
  /** What the port was seen to speak, when that is not what was asked for, or it spoke first. */
  speaks: string | null
}

/** The answer of `/diagnose`. Its verdict is that of the failing address that got furthest. */
export interface Diagnosis extends Verdict {
  status: 'ok' | 'partial' | 'error'
  /** With any password masked. */
  target: string
  protocol: Protocol
  host: string
  port: number
  /** What did not fail the check, but is worth a look. */
  warnings: string[]
  duration_ms: number
  timeout_ms: number
  /** Null when the policy refused the name or a nameserver. */
  dns: DnsPhase | null
  addresses: AddressResult[]
}
