import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { api, base } from './api.js'
import { useLoad } from './hooks.js'
import { Badge, Card, Problem } from './parts.js'

interface Schema {
  type?: string
  enum?: unknown[]
  anyOf?: Schema[]
  items?: Schema
  properties?: Record<string, Schema>
  required?: string[]
  default?: unknown
  description?: string
}

interface Operation {
  summary?: string
  tags?: string[]
  'x-access'?: string
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema?: Schema }[]
  requestBody?: { content: Record<string, { schema: Schema }> }
}

interface OpenApi {
  paths: Record<string, Record<string, Operation>>
}

export interface Input {
  name: string
  place: string
  kind: string
  description: string
}

export interface Route {
  path: string
  methods: string
  group: string
  summary: string
  control: boolean
  inputs: Input[]
}

function kindOf({ type = 'any', enum: values, anyOf, items }: Schema): string {
  if (values) return values.join(' | ')
  if (anyOf) return [...new Set(anyOf.map(kindOf))].join(' | ')
  return items ? `list of ${kindOf(items)}` : type
}

function input(name: string, place: string, schema: Schema, required: boolean | undefined): Input {
  const fallback = schema.default === undefined ? '' : ` = ${JSON.stringify(schema.default)}`
  return {
    name,
    place,
    kind: kindOf(schema) + (fallback || (required ? ', required' : '')),
    description: schema.description ?? '',
  }
}

function fieldsOf(schema: Schema, prefix = ''): Input[] {
  if (schema.items) return fieldsOf(schema.items, `${prefix}[]`)
  return Object.entries(schema.properties ?? {}).flatMap(([key, field]) => {
    const name = prefix ? `${prefix}.${key}` : key
    return [input(name, 'body', field, schema.required?.includes(key)), ...fieldsOf(field, name)]
  })
}

/** One entry for the methods of a path that do the same. */
function routesOf({ paths }: OpenApi): Route[] {
  return Object.entries(paths).flatMap(([path, item]) =>
    [...new Set(Object.values(item).map(({ summary }) => summary))].map((summary = '') => {
      const same = Object.entries(item).filter(([, each]) => each.summary === summary)
      const operations = same.map(([, each]) => each)
      const {
        tags = [],
        parameters = [],
        requestBody,
        'x-access': access,
      } = operations.find((each) => each.requestBody) ?? operations[0] ?? {}
      const inputs = [
        ...parameters.map(({ name, in: place, schema, description, required }) =>
          input(name, place, { ...schema, description }, required),
        ),
        ...fieldsOf(requestBody?.content['application/json']?.schema ?? {}),
      ]
      const methods = same.length > 5 ? 'ANY' : same.map(([method]) => method.toUpperCase()).join(' ')
      return { path, methods, group: tags[0] ?? '', summary, control: access === 'control', inputs }
    }),
  )
}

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
