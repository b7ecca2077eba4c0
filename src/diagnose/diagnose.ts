import type { Config } from '../config/schema.js'
import { formatHostPort } from '../lib/addresses.js'
import { withDeadline } from '../lib/deadline.js'
import { elapsedMs, formatDuration } from '../lib/durations.js'
import { quote } from '../lib/errors.js'
import { formatSize } from '../lib/sizes.js'
import { proxyFor } from '../outbound/forward-proxy.js'
import { lookup } from '../outbound/lookup.js'
import type { Outbound } from '../outbound/outbound.js'
import { checkAddress } from './address.js'
import { startPhase } from './attempt.js'
import { askedQuestions, dnsVerdict } from './dns.js'
import { MAX_BODY_BYTES } from './http-phase.js'
import type { DiagnoseOptions } from './options.js'
import { type Plan, planOf } from './plan.js'
import {
  type AddressResult,
  type Certificate,
  type Diagnosis,
  type DnsPhase,
  egressVerdict,
  NO_FAILURE,
  type Verdict,
} from './result.js'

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

/** A mesh's certificates live for only a day, so the time left must also be a small share of the lifetime. */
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
    // The proxy variable is set but malformed, and the check bypassed it all the same.
    return true
  }
}

function warningsFor(findings: Findings): string[] {
  const proxy = 'This check went direct, but other calls to this URL go through http_proxy or https_proxy.'
  return [
    ...new Set([
      ...aboutLookup(findings),
      ...findings.addresses.flatMap((address) => [...aboutAddress(address)]),
      ...(usesProxy(findings) ? [proxy] : []),
    ]),
  ]
}

interface Dependencies {
  config: Config
  outbound: Outbound
}

interface Resolved {
  dns: DnsPhase | null
  allowed: string[]
  /** Why there is nothing to connect to. */
  stopped?: Verdict
}

async function resolve(
  plan: Plan,
  { policy, files }: Outbound,
  origin: number,
  signal: AbortSignal,
): Promise<Resolved> {
  const { host, family, nameservers, timeoutMs } = plan
  let dns: DnsPhase | null = null
  try {
    policy.checkName(host)
    policy.checkNameservers(nameservers)
    const stop = startPhase(origin)
    const found = await lookup(files, host, { signal, family, nameservers, budgetMs: timeoutMs })
    const { name, addresses, source, tried } = found
    const timing = stop(name === null)
    // The addresses of a denied name are not shown either.
    policy.checkName(host, name)
    dns = { ...timing, source, name, addresses, tried: askedQuestions(tried) }
    return name === null
      ? { dns, allowed: [], stopped: dnsVerdict(host, tried) }
      : { dns, allowed: policy.check(host, found) }
  } catch (error) {
    return { dns, allowed: [], stopped: egressVerdict(error) }
  }
}

/** Picks the failure that got furthest. `unreachable` ranks last, because it is usual for a pod without IPv6. */
function verdictOf(addresses: AddressResult[]): Verdict {
  const depth = ({ failed_at, cause }: AddressResult): number =>
    cause === 'unreachable' ? 0 : ['tcp', 'tls', 'http'].indexOf(failed_at ?? '') + 1
  const failing = addresses.filter(({ status }) => status === 'error').sort((a, b) => depth(b) - depth(a))
  const { failed_at, cause, reason, code, detail, hint } =
    failing[0] ?? addresses.find((each) => each.hint) ?? NO_FAILURE
  return { failed_at, cause, reason, code, detail, hint }
}

/** Throws an `InputError` for bad options, and `client`'s reason if that aborts. Any other trouble is the result. */
export async function diagnose(
  options: DiagnoseOptions,
  { config, outbound }: Dependencies,
  client?: AbortSignal,
): Promise<Diagnosis> {
  const plan = planOf(options, config)
  const { shown, protocol, host, port, timeoutMs } = plan
  const origin = performance.now()

  return withDeadline(timeoutMs, client, async (signal) => {
    const { dns, allowed, stopped } = await resolve(plan, outbound, origin, signal)
    const addresses = await Promise.all(
      allowed
        .slice(0, config.DIAGNOSE_MAX_ADDRESSES)
        .map((address) =>
          checkAddress({ plan, address, peer: formatHostPort({ host: address, port }), origin, signal }),
        ),
    )
    const working = addresses.filter(({ status }) => status === 'ok').length
    return {
      status: working === 0 ? 'error' : working < addresses.length ? 'partial' : 'ok',
      ...(stopped ?? verdictOf(addresses)),
      target: shown,
      protocol,
      host,
      port,
      warnings: warningsFor({ plan, config, dns, allowed, addresses }),
      duration_ms: elapsedMs(origin),
      timeout_ms: timeoutMs,
      dns,
      addresses,
    }
  })
}
