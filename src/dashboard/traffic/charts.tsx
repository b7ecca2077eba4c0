import type { VNode } from 'preact'
import { clock, milliseconds, percent } from '../format.js'
import { type Dimension, type Result, type Sample, WINDOW } from './sampler.js'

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

interface Props {
  shares: Share[]
  by: Dimension
}

function Cell({ sample, shares, by }: Props & { sample: Sample | undefined }): VNode {
  if (!sample?.result) return <i class={sample ? 'waiting' : ''} />
  const { result } = sample
  const colour = shares.find(({ name }) => name === nameOf(result, by))?.colour
  const facts = [
    clock(sample.at),
    result.status ?? 'no answer',
    result.pod,
    result.version,
    milliseconds(result.ms),
  ]
  return <i class={`${colour} ${result.failed ? 'failed' : ''}`} title={facts.filter(Boolean).join(' · ')} />
}

/** One square for each request, in columns from left to right. */
export function Strip({ samples, ...rest }: Props & { samples: Sample[] }): VNode {
  return (
    <div
      class="strip"
      role="img"
      aria-label="The latest requests, oldest first. The table below has the same figures."
    >
      {Array.from({ length: WINDOW }, (_, i) => (
        <Cell key={i} sample={samples[i]} {...rest} />
      ))}
    </div>
  )
}

export function ShareTable({ shares, by }: Props): VNode {
  const total = shares.reduce((sum, { count }) => sum + count, 0)
  return (
    <div class="scrolls">
      <table class="shares">
        <thead>
          <tr>
            <th scope="col">{by.charAt(0).toUpperCase() + by.slice(1)}</th>
            <th scope="col" colSpan={2}>
              Share
            </th>
            {['Requests', 'Errors', 'p50', 'p99'].map((title) => (
              <th key={title} scope="col" class="number">
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {shares.map(({ name, colour, count, errors, p50, p99 }) => (
            <tr key={name}>
              <th scope="row">
                <i class={`swatch ${colour}`} />
                {name}
              </th>
              <td class="number">{percent(count, total)}</td>
              <td class="meter">
                <i class={colour} style={{ width: percent(count, total) }} />
              </td>
              <td class="number">{count}</td>
              <td class={`number ${errors > 0 ? 'alarming' : ''}`}>
                {errors > 0 ? `${errors} (${percent(errors, count)})` : 0}
              </td>
              <td class="number">{milliseconds(p50)}</td>
              <td class="number">{milliseconds(p99)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}
