import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { api } from '../api.js'
import { useLoad } from '../hooks.js'
import { Badge, Card, Problem } from '../parts.js'
import { base } from '../settings.js'
import { type OpenApi, type Route, routesOf } from './operations.js'

function Entry({ route: { methods, path, summary, control, inputs } }: { route: Route }): VNode {
  return (
    <details class="route">
      <summary>
        <b>{methods}</b>
        <code>{path}</code>
        <span>{summary}</span>
        {control && <Badge tone="warn">control</Badge>}
      </summary>
      {inputs.length === 0 ? (
        <p class="hint">It declares no input.</p>
      ) : (
        <div class="scrolls">
          <table>
            <thead>
              <tr>
                {['Input', 'In', 'Kind', 'Meaning'].map((title) => (
                  <th key={title} scope="col">
                    {title}
                  </th>
                ))}
              </tr>
            </thead>
            <tbody>
              {inputs.map(({ name, place, kind, description }) => (
                <tr key={place + name}>
                  <th scope="row">
                    <code>{name}</code>
                  </th>
                  <td>{place}</td>
                  <td>{kind}</td>
                  <td>{description}</td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
    </details>
  )
}

export function ReferenceView(): VNode {
  const { value, error } = useLoad(async (signal) =>
    routesOf(await api<OpenApi>('/openapi.json', { signal })),
  )
  const [filter, setFilter] = useState('')
  const routes =
    value?.filter(({ path, summary }) =>
      `${path} ${summary}`.toLowerCase().includes(filter.trim().toLowerCase()),
    ) ?? []

  return (
    <>
      <Card title="Routes on this pod" aside={<a href={`${base}/openapi.json`}>openapi.json</a>}>
        <label class="field">
          <span>Filter</span>
          <input
            type="search"
            placeholder="delay"
            onInput={(event) => setFilter(event.currentTarget.value)}
          />
        </label>
        <Problem text={error} />
        {value && routes.length === 0 && <p class="hint">No route matches.</p>}
      </Card>
      {[...new Set(routes.map(({ group }) => group))].map((name) => (
        <Card key={name} title={name}>
          <div>
            {routes
              .filter(({ group }) => group === name)
              .map((route) => (
                <Entry key={route.methods + route.path} route={route} />
              ))}
          </div>
        </Card>
      ))}
    </>
  )
}
