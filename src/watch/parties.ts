import { WHO, type Who, type WhoKind } from '../lib/who.js'
import { MAX_NAMES } from './presence.js'
import type { Party, PartyLists } from './summary.js'

type Counts = Omit<Party, 'singled_out'> & {
  /** For a pod, its version and place. */
  who: Who
  /** Good answers since the last bad request. They belong to the incident only if it goes on. */
  since: number
}

/** The share of its requests that went badly. */
function harm({ answers, failed, stalled, silent }: Counts): number {
  return silent ? 1 : answers === 0 ? 0 : (failed + stalled) / answers
}

/** Whether `other` did far better than `party`, over enough answers to expect three bad ones. */
function didBetter(other: Counts, party: Counts): boolean {
  return other.answers * harm(party) >= 3 && harm(other) <= harm(party) / 4
}

const MAX_LISTED = 20

/** How each pod, version and place fared in one incident. */
export class Parties {
  private readonly counts = new Map(WHO.map((kind) => [kind, new Map<string, Counts>()]))
  private readonly unsettled = new Set<Counts>()

  add(who: Who, result: 'good' | 'failed' | 'stalled'): void {
    for (const kind of WHO) {
      const counts = this.of(kind, who[kind])
      if (!counts) continue
      counts.who = who
      counts.since++
      this.unsettled.add(counts)
      if (result !== 'good') counts[result]++
    }
    if (result === 'good') return
    for (const counts of this.unsettled) {
      counts.answers += counts.since
      counts.since = 0
    }
    this.unsettled.clear()
  }

  fellSilent(kind: WhoKind, name: string): void {
    const counts = this.of(kind, name)
    if (counts) counts.silent = true
  }

  summary(): PartyLists {
    const list = (kind: WhoKind): Party[] =>
      this.all(kind)
        .filter((counts) => harm(counts) > 0)
        .sort((a, b) => harm(b) - harm(a))
        .slice(0, MAX_LISTED)
        .map((counts) => {
          const { who: _who, since: _since, ...party } = counts
          return { ...party, singled_out: this.isSingledOut(kind, counts) }
        })
    return {
      pods: list('pod'),
      versions: list('version'),
      zones: list('zone'),
      regions: list('region'),
      clusters: list('cluster'),
    }
  }

  /** A zone is not to blame for one sick pod in it, nor anyone when all fared alike. */
  private isSingledOut(kind: WhoKind, party: Counts): boolean {
    const better = (other: Counts): boolean => didBetter(other, party)
    const ownPods = this.all('pod').filter(({ who }) => who[kind] === party.name)
    return this.all(kind).some(better) && !ownPods.some(better)
  }

  private all(kind: WhoKind): Counts[] {
    return [...(this.counts.get(kind)?.values() ?? [])]
  }

  private of(kind: WhoKind, name: string | undefined): Counts | undefined {
    const named = this.counts.get(kind)
    if (name === undefined || !named) return undefined
    if (!named.has(name) && named.size < MAX_NAMES)
      named.set(name, { name, answers: 0, failed: 0, stalled: 0, silent: false, who: {}, since: 0 })
    return named.get(name)
  }
}
