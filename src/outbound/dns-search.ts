import { formatHostPort, type HostPort } from '../lib/addresses.js'
import { DeadlineError, onAbort } from '../lib/deadline.js'
import { askServers, type DnsAttempt, PER_SERVER_MS, type Question } from './dns-query.js'

/** Once one type has records, the longest wait for the other. It leaves room for one packet to be sent again. */
const STRAGGLER_MS = 1000

export interface TypedQuestion<T, R> {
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
  const graceMs = Math.min(STRAGGLER_MS, perServerMs / 2)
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
