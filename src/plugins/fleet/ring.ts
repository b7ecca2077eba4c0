import { createHash } from 'node:crypto'

/** Hash order, because neighbouring addresses share a node, and most faults lie between nodes. */
export function ringOf(addresses: string[]): string[] {
  return addresses
    .map((address) => ({ address, hash: createHash('sha256').update(address).digest('hex') }))
    .sort((a, b) => (a.hash < b.hash ? -1 : 1))
    .map(({ address }) => address)
}

/**
 * Whom an address probes: all others, or at most `limit` neighbours on the ring. Neighbours are mutual, so every pod
 * is probed, both directions of a link are tried, and a pod that joins changes only the samples next to it.
 */
export function neighbours(ring: string[], address: string, limit: number): Set<string> {
  const at = ring.indexOf(address)
  const others = [...ring.slice(at + 1), ...ring.slice(0, at)]
  const reach = Math.floor(limit / 2)
  return new Set(others.length <= limit ? others : [...others.slice(0, reach), ...others.slice(-reach)])
}

export function samples(addresses: string[], limit: number): Map<string, Set<string>> {
  const ring = ringOf(addresses)
  return new Map(ring.map((address) => [address, neighbours(ring, address, limit)]))
}
