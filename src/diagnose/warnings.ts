import type { Config } from '../config/schema.js'
import { formatDuration } from '../lib/durations.js'
import { quote } from '../lib/errors.js'
import { formatSize } from '../lib/sizes.js'
import { proxyFor } from '../outbound/forward-proxy.js'
import { MAX_BODY_BYTES } from './http-phase.js'
import type { Plan } from './plan.js'
import type { AddressResult, Certificate, DnsPhase } from './result.js'

const FORTNIGHT_MS = 14 * 86_400_000
/** When Linux sends a lost SYN again. */
const SYN_RETRY_MS = 1000

interface Findings {
  plan: Plan
  config: Config
  dns: DnsPhase | null
  allowed: string[]
  addresses: AddressResult[]
}

function* aboutLookup({ plan: { host }, dns, allowed, addresses }: Findings): Generator<string> {
  if (dns?.status !== 'ok') return
  for (const { server, type, outcome } of dns.tried) {
    if (outcome === 'timeout' || outcome === 'unreachable') {
      yield `The nameserver ${server} did not answer a question for ${type} records. Other programs may wait seconds for it.`
    }
  }
  const missed = new Set(dns.tried.map(({ name }) => name)).size - 1
  if (dns.name === host && missed > 1) {
    yield `${missed} names from the search list were tried before ${host}. A final dot, or a lower ndots, saves those lookups.`
  }
  const unlisted = dns.addresses.length - allowed.length
  if (allowed.length > 0 && unlisted > 0) {
    yield `Not tried, because EGRESS_ALLOW does not list them: ${unlisted} of ${dns.addresses.length} addresses.`
  }
  if (addresses.length < allowed.length) {
    yield `Only ${addresses.length} of ${allowed.length} addresses were tried (DIAGNOSE_MAX_ADDRESSES).`
  }
}

/** A mesh's certificates live for a day, so the time left is weighed against the whole. */
function expiresSoon({ not_before, not_after }: Certificate): boolean {
  const [from, until] = [Date.parse(not_before ?? ''), Date.parse(not_after ?? '')]
  const left = until - Date.now()
  return left > 0 && left < Math.min(FORTNIGHT_MS, (until - from) / 5)
}

function* aboutAddress({ address, detail, tcp, tls, http }: AddressResult): Generator<string> {
  if (tcp.status === 'ok' && tcp.duration_ms >= SYN_RETRY_MS) {
    yield `Connecting to ${address} took ${formatDuration(Math.round(tcp.duration_ms))}, so a packet was probably lost and sent again: suspect a full accept queue or conntrack table.`
  }
  for (const problem of tls?.problems ?? []) {
    if (!detail?.endsWith(problem)) yield `A client that verifies would find that ${problem}.`
  }
  for (const { subject, names, not_after } of tls?.certificates.filter(expiresSoon) ?? []) {
    yield `The certificate for ${subject || names[0]} expires at ${not_after}.`
  }
  const location = Object.entries(http?.headers ?? {}).find(([name]) => name.toLowerCase() === 'location')
  if (location && String(http?.status_code).startsWith('3')) {
    yield `The redirect to ${quote(location[1])} was not followed.`
  }
  if (http && http.body_bytes > MAX_BODY_BYTES) {
    yield `The body was read only to the limit of ${formatSize(MAX_BODY_BYTES)}.`
  }
}

function usesProxy({ plan, config }: Findings): boolean {
  try {
    return plan.url !== undefined && proxyFor(plan.url, config) !== undefined
  } catch {
    // A proxy that is set, though badly, is no less passed by.
    return true
  }
}

export function warningsFor(findings: Findings): string[] {
  const proxy = 'This check went direct, but other calls to this URL go through http_proxy or https_proxy.'
  return [
    ...new Set([
      ...aboutLookup(findings),
      ...findings.addresses.flatMap((address) => [...aboutAddress(address)]),
      ...(usesProxy(findings) ? [proxy] : []),
    ]),
  ]
}
