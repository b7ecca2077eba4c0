import { isIP } from 'node:net'
import { denial, NO_FAILURE, type Verdict } from '../../../diagnose/causes.js'
import { reverseName } from '../../../diagnose/dns-names.js'
import { dnsVerdict, shownAttempts, type Tried } from '../../../diagnose/dns-verdict.js'
import type { HostPort } from '../../../lib/addresses.js'
import { withDeadline } from '../../../lib/deadline.js'
import { elapsedMs } from '../../../lib/durations.js'
import { searchNames } from '../../../outbound/dns-search.js'
import { listedAddresses } from '../../../outbound/lookup.js'
import type { Outbound } from '../../../outbound/outbound.js'
import { candidateNames, parseHosts, type ResolverFiles } from '../../../outbound/resolver-config.js'
import { type DnsRecord, QUESTIONS, type RecordType } from './records.js'

export interface DnsQuestion {
  /** A DNS name, or for PTR an address. */
  name: string
  type: RecordType
  /** In place of the pod's own, and of its hosts file. */
  servers?: HostPort[]
  timeoutMs: number
}

interface Found {
  source: 'hosts' | 'dns' | null
  /** The name that had the records, which the search list may have made longer. */
  resolved_name: string | null
  records: DnsRecord[]
  tried: Tried[]
}

export interface DnsAnswer extends Verdict, Found {
  status: 'ok' | 'error'
  name: string
  type: RecordType
  duration_ms: number
}

const NOTHING: Found = { source: null, resolved_name: null, records: [], tried: [] }

async function fromHosts(files: ResolverFiles, { name, type }: DnsQuestion): Promise<DnsRecord[]> {
  if (isIP(name)) {
    // By reverse name, since an IPv6 address has many spellings.
    const wanted = reverseName(name)
    const entry = parseHosts(await files.hosts()).find(({ address }) => reverseName(address) === wanted)
    return entry?.names.map((each) => ({ name: each })) ?? []
  }
  if (type !== 'A' && type !== 'AAAA') return []
  return (await listedAddresses(files, name, type === 'A' ? 4 : 6)).map((address) => ({ address, ttl: null }))
}

async function find(
  question: DnsQuestion,
  { files, policy }: Outbound,
  signal: AbortSignal,
): Promise<Verdict & Found> {
  const { name, type, servers, timeoutMs } = question
  policy.checkName(name)
  policy.checkNameservers(servers)
  const listed = servers ? [] : await fromHosts(files, question)
  if (listed.length > 0)
    return { ...NO_FAILURE, source: 'hosts', resolved_name: name, records: listed, tried: [] }

  const config = await files.config()
  const names = isIP(name) ? [reverseName(name)] : candidateNames(name, config)
  const attempts = await searchNames<RecordType, DnsRecord>(names, [{ type, ask: QUESTIONS[type] }], {
    servers: servers ?? config.nameservers,
    signal,
    budgetMs: timeoutMs,
  })
  const tried = shownAttempts(attempts)
  const answer = attempts.find(({ outcome }) => outcome === 'ok')
  if (!answer) return { ...dnsVerdict(name, attempts), ...NOTHING, source: 'dns', tried }
  policy.checkName(name, answer.name)
  return { ...NO_FAILURE, source: 'dns', resolved_name: answer.name, records: answer.records, tried }
}

export async function resolveName(
  question: DnsQuestion,
  outbound: Outbound,
  client: AbortSignal,
): Promise<DnsAnswer> {
  const { name, type, timeoutMs } = question
  const started = performance.now()
  const found = await withDeadline(timeoutMs, client, (signal) => find(question, outbound, signal)).catch(
    (error) => ({
      ...denial(error),
      ...NOTHING,
    }),
  )
  return { status: found.cause ? 'error' : 'ok', name, type, ...found, duration_ms: elapsedMs(started) }
}
