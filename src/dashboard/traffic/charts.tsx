import type { VNode } from 'preact'
import { clock, milliseconds, percent } from '../format.js'
import { type Dimension, type Sample, WINDOW } from './sampler.js'
import { nameOf, type Share } from './shares.js'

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
