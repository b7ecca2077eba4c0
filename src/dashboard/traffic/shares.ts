import type { Dimension, Result } from './sampler.js'

const COLOURS = 8
const colours = new Map<string, number>()

export interface Share {
  name: string
  /** A class name. */
  colour: string
  count: number
  errors: number
  p50: number
  p99: number
}

export function nameOf(result: Result, by: Dimension): string {
  if (result.pod !== null) return result[by] ?? `(no ${by})`
  return result.status === null ? '(no answer)' : '(not from a pod)'
}

/** A name keeps its colour for as long as it is in the window, and then gives it up. */
function assignColours(names: string[]): void {
  for (const name of colours.keys()) if (!names.includes(name)) colours.delete(name)
  for (const name of names.filter((each) => !colours.has(each))) {
    const taken = new Set(colours.values())
    let free = 0
    while (taken.has(free)) free++
    colours.set(name, free)
  }
}

export function sharesOf(results: Result[], by: Dimension): Share[] {
  const names = [...new Set(results.map((result) => nameOf(result, by)))].sort()
  assignColours(
    [...new Set(results.filter(({ pod }) => pod !== null).map((result) => nameOf(result, by)))].sort(),
  )

  return names.map((name) => {
    const own = results.filter((result) => nameOf(result, by) === name)
    const times = own.map(({ ms }) => ms).sort((a, b) => a - b)
    const percentile = (share: number): number => times[Math.ceil(times.length * share) - 1] ?? 0
    const colour = colours.get(name)
    return {
      name,
      colour: colour === undefined ? 'nobody' : `series-${colour % COLOURS}`,
      count: own.length,
      errors: own.filter(({ failed }) => failed).length,
      p50: percentile(0.5),
      p99: percentile(0.99),
    }
  })
}
