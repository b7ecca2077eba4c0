import { isUtf8 } from 'node:buffer'
import type { HeaderPairs } from '../../lib/http.js'
import type { HeaderLists, Pairs } from './schema.js'

export function headerLists(pairs: HeaderPairs): HeaderLists {
  const lists: HeaderLists = {}
  for (const [spelled, value] of pairs) {
    const name = spelled.toLowerCase()
    if (Object.hasOwn(lists, name)) lists[name]?.push(value)
    // Assigning to this one name would replace the object's prototype.
    else if (name === '__proto__') Object.defineProperty(lists, name, { value: [value], enumerable: true })
    else lists[name] = [value]
  }
  return lists
}

/** Node gives the head one character for each byte. This reads it as the UTF-8 that was meant, if it is that. */
export function headText(text: string): string {
  if (!/[\x80-\xff]/.test(text)) return text
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : text
}

export function formPairs(text: string): Pairs {
  // Escaped first, because Node garbles text that is not ASCII when a broken percent-escape is beside it.
  const ascii = text.replace(/[\x80-\uffff]+/g, (run) => encodeURIComponent(Buffer.from(run).toString()))
  // The `&` keeps a leading `?`, which the parser would take for the start of a query.
  return [...new URLSearchParams(`&${ascii}`)]
}

export function queryPairs(query: string): Pairs {
  return query === '' ? [] : formPairs(headText(query))
}

/** Values are left as sent: quotes and percent signs mean something only to whoever set the cookie. */
export function cookiePairs(values: string[] = []): Pairs {
  return values
    .flatMap((value) => value.split(';'))
    .map((cookie) => headText(cookie).trim())
    .filter(Boolean)
    .map((cookie) => {
      const mark = cookie.indexOf('=')
      return mark === -1 ? ['', cookie] : [cookie.slice(0, mark).trim(), cookie.slice(mark + 1).trim()]
    })
}
