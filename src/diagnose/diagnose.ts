import type { Config } from '../config/schema.js'
import { formatHostPort } from '../lib/addresses.js'
import { withDeadline } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'
import { lookup } from '../outbound/lookup.js'
import type { Outbound } from '../outbound/outbound.js'
import { checkAddress } from './address.js'
import { startPhase } from './attempt.js'
import { denial, NO_FAILURE, type Verdict } from './causes.js'
import { dnsVerdict, shownAttempts } from './dns-verdict.js'
import type { DiagnoseOptions } from './options.js'
import { type Plan, planOf } from './plan.js'
import type { AddressResult, Diagnosis, DnsPhase } from './result.js'
import { warningsFor } from './warnings.js'

interface Tools {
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
    dns = { ...timing, source, name, addresses, tried: shownAttempts(tried) }
    return name === null
      ? { dns, allowed: [], stopped: dnsVerdict(host, tried) }
      : { dns, allowed: policy.check(host, found) }
  } catch (error) {
    return { dns, allowed: [], stopped: denial(error) }
  }
}

/** The failure that got furthest says the most. No route says the least, being usual for a pod without IPv6. */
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
  { config, outbound }: Tools,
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
