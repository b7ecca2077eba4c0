import { unescape as percentDecoded } from 'node:querystring'
import { listItems, parameters } from './parameters.js'
import type { Forwarded, ForwardedCertificate, HeaderLists } from './schema.js'

const PREFIX = 'x-forwarded-'
const REPEATED = new Set(['by', 'uri', 'dns'])
const ESCAPED = new Set(['cert', 'chain'])

function forwardedCertificate(element: string): ForwardedCertificate {
  const fields = new Map<string, string | string[]>()
  for (const [name, value] of parameters(element)) {
    const earlier = fields.get(name)
    if (Array.isArray(earlier)) earlier.push(value)
    else if (REPEATED.has(name)) fields.set(name, [value])
    else fields.set(name, ESCAPED.has(name) ? percentDecoded(value) : value)
  }
  return Object.fromEntries(fields)
}

export function forwardedElements(values: string[] | undefined): Record<string, string>[] {
  return listItems(values).map((element) => Object.fromEntries(parameters(element)))
}

export function describeForwarded(headers: HeaderLists): Forwarded | null {
  const claims: [string, Forwarded[string]][] = []
  for (const name in headers) {
    if (!name.startsWith(PREFIX)) continue
    const key = name.slice(PREFIX.length).replaceAll('-', '_')
    const items = listItems(headers[name])
    if (key !== 'elements')
      claims.push([key, key === 'client_cert' ? items.map(forwardedCertificate) : items])
  }
  if (headers.forwarded) claims.push(['elements', forwardedElements(headers.forwarded)])
  return claims.length > 0 ? Object.fromEntries(claims) : null
}
