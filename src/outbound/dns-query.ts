import { Resolver } from 'node:dns/promises'
import { formatHostPort, type HostPort } from '../lib/addresses.js'
import { DeadlineError, expired, onAbort, withDeadline } from '../lib/deadline.js'
import { elapsedMs } from '../lib/durations.js'
import { codeOf } from '../lib/errors.js'
import { OutboundError, type Reason } from './failure.js'

/** A lost packet is sent again after this long, then after twice as long, and so on. */
const RETRANSMIT_MS = 700
/** How late an answer may be. The C library waits as long. */
const ANSWER_TIMEOUT_MS = 5000
const PER_SERVER_MS = 2000

/** For each way that a query fails: the original's reason, and the message. */
const FAILURES = {
  nxdomain: ['NXDOMAIN', 'says that the name does not exist'],
  no_records: ['NoAnswer', 'knows the name, but has no record of that type'],
  servfail: ['NoNameservers', 'failed to answer (SERVFAIL)'],
  refused: ['NoNameservers', 'refused the query (REFUSED)'],
  unreachable: ['NoNameservers', 'is unreachable, or nothing listens on its port'],
  timeout: ['Timeout', 'did not answer in time'],
  bad_name: ['NXDOMAIN', 'was not asked, because that is not a valid DNS name'],
  bad_answer: ['NoNameservers', 'gave an answer that could not be read'],
} satisfies Record<string, [Reason, string]>

export type DnsFailure = keyof typeof FAILURES

const OUTCOME_OF_CODE: Record<string, DnsFailure> = {
  ENOTFOUND: 'nxdomain',
  ENODATA: 'no_records',
  ESERVFAIL: 'servfail',
  EREFUSED: 'refused',
  ECONNREFUSED: 'unreachable',
  ETIMEOUT: 'timeout',
  EBADNAME: 'bad_name',
}

/** One question to one server. */
export interface DnsAttempt<R> {
  name: string
  server: string
  outcome: 'ok' | DnsFailure
  code?: string
  records: R[]
  duration_ms: number
}

export type Question<R> = (resolver: Resolver, name: string) => Promise<R[]>

/** Whether the server gave a verdict on the name, so that asking another would not help. */
export function isConclusive({ outcome }: DnsAttempt<unknown>): boolean {
  return outcome === 'ok' || outcome === 'nxdomain' || outcome === 'no_records' || outcome === 'bad_name'
}

/**
 * Each packet has a resolver of its own, off the thread pool: it can be cancelled, and it stalls no other. Left to
 * itself, a resolver also repeats a question that was rejected. Linux rations its ICMP rejections, so the last try
 * would meet silence, and a closed port would pass for a dropped one.
 */
function sendUntilAnswered<R>(
  question: Question<R>,
  name: string,
  server: string,
  signal: AbortSignal,
): Promise<R[]> {
  return new Promise((resolve, reject) => {
    const resolvers: Resolver[] = []
    let timer: NodeJS.Timeout | undefined
    const send = async (waitMs: number): Promise<void> => {
      timer = setTimeout(send, waitMs, waitMs * 2)
      try {
        const resolver = new Resolver({ timeout: ANSWER_TIMEOUT_MS, tries: 1 })
        resolvers.push(resolver)
        resolver.setServers([server])
        resolve(await question(resolver, name))
      } catch (error) {
        if (codeOf(error) !== 'ETIMEOUT') reject(error)
      }
    }
    if (!signal.aborted) void send(RETRANSMIT_MS)
    onAbort(signal, () => {
      reject(signal.reason)
      clearTimeout(timer)
      for (const resolver of resolvers) resolver.cancel()
    })
  })
}

function askServer<R>(question: Question<R>, name: string, at: HostPort, ms: number, parent: AbortSignal) {
  return withDeadline(ms, parent, async (signal): Promise<DnsAttempt<R>> => {
    const server = formatHostPort(at)
    const started = performance.now()
    const failed = (code: string): DnsAttempt<R> => {
      const outcome = OUTCOME_OF_CODE[code] ?? 'bad_answer'
      return { name, server, outcome, code, records: [], duration_ms: elapsedMs(started) }
    }
    try {
      const records = await sendUntilAnswered(question, name, server, signal)
      if (records.length === 0) return failed('ENODATA')
      return { name, server, outcome: 'ok', records, duration_ms: elapsedMs(started) }
    } catch (error) {
      if (signal.aborted && !expired(signal)) throw signal.reason
      return failed(signal.aborted ? 'ETIMEOUT' : (codeOf(error) ?? 'EUNKNOWN'))
    }
  })
}

/** Asks the servers in turn until one is conclusive or `signal` expires. The last attempt is the result. */
export async function askServers<R>(
  question: Question<R>,
  name: string,
  servers: HostPort[],
  signal: AbortSignal,
  perServerMs = PER_SERVER_MS,
): Promise<DnsAttempt<R>[]> {
  const attempts: DnsAttempt<R>[] = []
  for (const server of servers) {
    const attempt = await askServer(question, name, server, perServerMs, signal)
    attempts.push(attempt)
    if (isConclusive(attempt) || signal.aborted) break
  }
  return attempts
}

export function dnsFailure({ name, server, outcome, code = 'EUNKNOWN' }: DnsAttempt<unknown>): OutboundError {
  const [reason, words] = FAILURES[outcome === 'ok' ? 'bad_answer' : outcome]
  return new OutboundError(reason, code, `looking up ${name}: the nameserver ${server} ${words}`)
}

/** Once one type has records, the longest wait for the other. It leaves room for one packet to be sent again. */
const OTHER_TYPE_WAIT_MS = 1000

interface TypedQuestion<T, R> {
  type: T
  ask: Question<R>
}

export interface SearchOptions {
  servers: HostPort[]
  signal: AbortSignal
  /** The time that the servers share. Without it each gets a short, fixed wait. */
  budgetMs?: number
}

function isSilent({ outcome }: DnsAttempt<unknown>): boolean {
  return outcome === 'timeout' || outcome === 'unreachable'
}

/** Some networks drop AAAA questions. That must not use up the time for connecting to the A records. */
async function askTogether<T, R>(
  name: string,
  questions: TypedQuestion<T, R>[],
  { servers, signal }: SearchOptions,
  perServerMs: number,
): Promise<(DnsAttempt<R> & { type: T })[]> {
  const round = new AbortController()
  const unlisten = onAbort(signal, () => round.abort(signal.reason))
  const graceMs = Math.min(OTHER_TYPE_WAIT_MS, perServerMs / 2)
  let grace: NodeJS.Timeout | undefined
  try {
    const answers = questions.map(async ({ type, ask }) => {
      const attempts = await askServers(ask, name, servers, round.signal, perServerMs)
      if (attempts.at(-1)?.outcome === 'ok') {
        grace ??= setTimeout(() => round.abort(new DeadlineError(graceMs)), graceMs)
      }
      return attempts.map((attempt) => ({ ...attempt, type }))
    })
    return (await Promise.all(answers)).flat()
  } finally {
    clearTimeout(grace)
    unlisten()
  }
}

/** Asks about each name in turn until one has records. Resolves to every question that was asked. */
export async function searchNames<T, R>(
  names: string[],
  questions: TypedQuestion<T, R>[],
  options: SearchOptions,
): Promise<(DnsAttempt<R> & { type: T })[]> {
  const { signal, budgetMs } = options
  let { servers } = options
  const perServerMs = budgetMs === undefined ? PER_SERVER_MS : budgetMs / Math.max(servers.length, 1)
  const tried: (DnsAttempt<R> & { type: T })[] = []
  for (const name of names) {
    const attempts = await askTogether(name, questions, { servers, signal }, perServerMs)
    tried.push(...attempts)
    // A server that is silent about one name will be silent about the next.
    const heard = new Set(attempts.filter((attempt) => !isSilent(attempt)).map(({ server }) => server))
    const asked = new Set(attempts.map(({ server }) => server))
    servers = servers.filter((at) => heard.has(formatHostPort(at)) || !asked.has(formatHostPort(at)))
    if (signal.aborted || servers.length === 0 || attempts.some(({ outcome }) => outcome === 'ok')) break
  }
  return tried
}
