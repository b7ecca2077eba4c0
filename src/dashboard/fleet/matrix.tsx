import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { Link, Matrix } from '../../plugins/fleet/schemas.js'
import { api } from '../api.js'
import { clock, milliseconds } from '../format.js'
import { useLoad } from '../hooks.js'
import { Badge, Card, Problem, TONE_OF_VERDICT } from '../parts.js'

/** Fixed steps, so that a colour means the same from one measurement to the next. */
const STEPS_MS = [2, 10, 50, 250]

function Cell({ link }: { link: Link | undefined }): VNode {
  if (!link) return <td class="unprobed" />
  if (link.status === 'error')
    return (
      <td class="broken" title={link.detail}>
        ✕<span class="unseen"> {link.reason}</span>
      </td>
    )
  return (
    <td class={`heat-${STEPS_MS.filter((step) => link.duration_ms >= step).length}`}>
      {link.duration_ms.toFixed(link.duration_ms < 10 ? 1 : 0)}
    </td>
  )
}

function HeatMap({ matrix: { pods, broken, sampled, hint } }: { matrix: Matrix }): VNode {
  if (pods.length < 2) return <p class="hint">With one pod there is no link to measure.</p>
  return (
    <>
      <div class="scrolls">
        <table class="matrix">
          <thead>
            <tr>
              <th scope="col">From ↓ to →, in ms</th>
              {pods.map(({ pod, address }, i) => (
                <th key={address} scope="col" title={pod ?? address}>
                  {i + 1}
                  <span class="unseen"> {pod}</span>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {pods.map(({ pod, address, links }, i) => (
              <tr key={address}>
                <th scope="row">
                  {pod ?? address} <small>{i + 1}</small>
                </th>
                {pods.map((to) => (
                  <Cell key={to.address} link={links.find((link) => link.address === to.address)} />
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <p class="hint row">
        {STEPS_MS.map((step, i) => (
          <span key={step}>
            <i class={`swatch heat-${i}`} />
            under {milliseconds(step).replace('.0', '')}
          </span>
        ))}
        <span>
          <i class="swatch heat-4" />
          slower
        </span>
        <span>
          <i class="swatch broken" />
          no link
        </span>
        {sampled && <span>Each pod probes a sample of the others.</span>}
      </p>
      <Problem
        text={broken
          .map(
            ({ from, to, detail, one_way }) =>
              `${from} → ${to}${one_way ? ' (one way only)' : ''}: ${detail}`,
          )
          .join('\n')}
      />
      <Problem
        text={pods
          .flatMap(({ pod, address, error }) =>
            error ? `${pod ?? address} could not be asked: ${error.detail}` : [],
          )
          .join('\n')}
      />
      {hint && <p class="notice warn">{hint}</p>}
    </>
  )
}

function Age({ since }: { since: number }): VNode {
  const [now, setNow] = useState(Date.now())
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 1000)
    return () => clearInterval(timer)
  }, [])
  const seconds = Math.max(Math.round((now - since) / 1000), 0)
  return (
    <span class="hint" title={clock(since)}>
      Measured {seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`} ago
    </span>
  )
}

export function MatrixCard(): VNode {
  const { value, error, reload } = useLoad(async (signal) => ({
    ...(await api<Matrix>('/fleet/matrix', { signal })),
    measuredAt: Date.now(),
  }))
  const aside = (
    <>
      {value && <Age since={value.measuredAt} />}
      {value && <Badge tone={TONE_OF_VERDICT[value.status]}>{value.status}</Badge>}
      <button type="button" onClick={reload}>
        Measure again
      </button>
    </>
  )
  return (
    <Card title="Who reaches whom" aside={aside}>
      <Problem text={error} />
      {value ? <HeatMap matrix={value} /> : !error && <p class="hint">Measuring…</p>}
    </Card>
  )
}
