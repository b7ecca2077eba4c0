import type { VNode } from 'preact'
import { dnsFacts, httpFacts, tcpFacts, tlsFacts } from '../../diagnose/facts.js'
import type { Diagnosis, Phase } from '../../diagnose/result.js'
import { milliseconds, percent } from '../format.js'
import { Badge } from '../parts.js'

interface BarProps {
  name: string
  phase: Phase
  facts: string[]
  total: number
}

function Bar({ name, phase, facts, total }: BarProps): VNode {
  const place = { marginLeft: percent(phase.start_ms, total), width: percent(phase.duration_ms, total) }
  return (
    <div class="phase">
      <b>{name}</b>
      <div class="track">
        <i class={phase.status === 'error' ? 'broken' : name.toLowerCase()} style={place} />
      </div>
      <span class={phase.status === 'error' ? 'number alarming' : 'number'}>
        {phase.status === 'error' && 'failed, '}
        {milliseconds(phase.duration_ms)}
      </span>
      {facts.length > 0 && <p class="hint">{facts.join('\n')}</p>}
    </div>
  )
}

export function Waterfall({ diagnosis: { dns, addresses, duration_ms } }: { diagnosis: Diagnosis }): VNode {
  const total = duration_ms || 1
  return (
    <div class="waterfall">
      {dns && dns.source !== 'literal' && <Bar name="DNS" phase={dns} facts={dnsFacts(dns)} total={total} />}
      {addresses.map(({ address, status, cause, tcp, tls, http }) => (
        <section key={address} aria-label={address}>
          <h3>
            {address} <Badge tone={status === 'ok' ? 'good' : 'bad'}>{cause ?? status}</Badge>
          </h3>
          {tcp && <Bar name="TCP" phase={tcp} facts={tcpFacts(tcp)} total={total} />}
          {tls && <Bar name="TLS" phase={tls} facts={tlsFacts(tls)} total={total} />}
          {http && <Bar name="HTTP" phase={http} facts={httpFacts(http)} total={total} />}
        </section>
      ))}
    </div>
  )
}
