import { unescape as percentDecoded } from 'node:querystring'
import { mediaType } from '../../../core/describe/parameters.js'
import { escapeMarkup } from '../../../lib/text.js'
import type { PathMatch } from './path-pattern.js'

/** Turns a piece of the caller's path, as sent, into text that means nothing more where it is put. */
export type Escape = (raw: string) => string

const PLACEHOLDER = /\{([\w-]+|\*)\}/g

export function placeholdersIn(template: string): string[] {
  return [...template.matchAll(PLACEHOLDER)].map(([, name]) => name ?? '')
}

/** Braces around anything but one of the path's parameters stay, since JSON and CSS are full of them. */
export function fill(template: string, match: PathMatch, escaped: Escape): string {
  return template.replace(PLACEHOLDER, (whole, name: string) => {
    const raw = match.get(name)
    return raw === undefined ? whole : escaped(raw)
  })
}

/** For a header or a URL. It stays percent-encoded, so it holds no line break. */
export const asUrlText: Escape = (raw) =>
  raw.replace(
    /[^\x21-\x7e]|[#"\\]/g,
    (char) => `%${char.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`,
  )

const asText: Escape = (raw) => percentDecoded(asUrlText(raw))
const asJsonText: Escape = (raw) => JSON.stringify(asText(raw)).slice(1, -1)
const asMarkupText: Escape = (raw) => escapeMarkup(asText(raw))

export function escapeFor(contentType: string): Escape {
  const type = mediaType(contentType)
  if (/[/+]json$/.test(type)) return asJsonText
  return /[/+](html|xml)$/.test(type) ? asMarkupText : asText
}
