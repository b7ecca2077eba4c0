import type { Pairs } from './schema.js'

/** Splits at each `separator` outside double quotes, and leaves out what is blank. */
function splitOutsideQuotes(text: string, separator: string): string[] {
  if (!text.includes(separator)) return text.trim() === '' ? [] : [text.trim()]
  const pieces: string[] = []
  let start = 0
  let quoted = false
  for (let i = 0; i < text.length; i++) {
    if (quoted && text[i] === '\\') i++
    else if (text[i] === '"') quoted = !quoted
    else if (!quoted && text[i] === separator) {
      pieces.push(text.slice(start, i))
      start = i + 1
    }
  }
  return [...pieces, text.slice(start)].map((piece) => piece.trim()).filter(Boolean)
}

/** Any other backslash stays: senders leave those of Windows paths and certificate subjects unescaped. */
function unquoted(value: string): string {
  const isQuoted = value.length > 1 && value.startsWith('"') && value.endsWith('"')
  return isQuoted ? value.slice(1, -1).replace(/\\(["\\])/g, '$1') : value
}

/** `a=1; B="x;y"` as pairs with lower-case names. A piece without `=` has an empty value. */
export function parameters(text: string): Pairs {
  return splitOutsideQuotes(text, ';').map((piece) => {
    const mark = piece.indexOf('=')
    if (mark === -1) return [piece.toLowerCase(), '']
    return [piece.slice(0, mark).trim().toLowerCase(), unquoted(piece.slice(mark + 1).trim())]
  })
}

export function parameter(text: string | undefined, wanted: string): string | undefined {
  return parameters(text ?? '').find(([name]) => name === wanted)?.[1]
}

/** The items of a comma-separated header, across all its repeats. */
export function listItems(values: string[] = []): string[] {
  const items: string[] = []
  for (const value of values) for (const item of splitOutsideQuotes(value, ',')) items.push(item)
  return items
}

/** `text/html` for `Text/HTML; charset=utf-8`. */
export function mediaType(contentType = ''): string {
  const end = contentType.indexOf(';')
  return (end === -1 ? contentType : contentType.slice(0, end)).trim().toLowerCase()
}

/** Each media type of an Accept header with its weight, in the order sent. */
export function acceptWeights(values: string[] | undefined): Map<string, number> {
  return new Map(listItems(values).map((item) => [mediaType(item), Number(parameter(item, 'q') ?? 1)]))
}
