const MAX_KINDS = 100
const MAX_KEY_LENGTH = 16 * 1024
const DESCRIBED_KINDS = 5

/** Counts how often each text occurs. A server chooses the texts, so only the first hundred are told apart. */
export class Tally {
  total = 0
  private readonly counts = new Map<string, number>()

  add(text: string): void {
    // Copied, because a slice would keep all of a large body in memory.
    const key = text.length > MAX_KEY_LENGTH ? structuredClone(text.slice(0, MAX_KEY_LENGTH)) : text
    this.total++
    if (this.counts.has(key) || this.counts.size < MAX_KINDS)
      this.counts.set(key, (this.counts.get(key) ?? 0) + 1)
  }

  /** The commonest first. */
  entries(): [text: string, count: number][] {
    return [...this.counts].sort(([, a], [, b]) => b - a)
  }

  /** A line for each of the commonest texts, with how many of `outOf` had it. */
  describe(outOf: number): string {
    const shown = this.entries().slice(0, DESCRIBED_KINDS)
    const rest = shown.reduce((left, [, count]) => left - count, this.total)
    return [...shown, ...(rest > 0 ? [['something else', rest] as const] : [])]
      .map(([text, count]) => (outOf === 1 ? '' : `${count} of ${outOf}: `) + text.replaceAll('\n', '\\n'))
      .join('\n')
  }
}
