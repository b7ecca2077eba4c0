import type { Pairs } from '../../../core/describe/schema.js'
import { isReservedHeader } from '../../../core/response/replies.js'
import { quote } from '../../../lib/errors.js'
import { type HeaderPairs, headerValue } from '../../../lib/http.js'
import { looksSecret } from '../../../lib/secrets.js'

/** How a request asks to be answered. */
export interface Wishes {
  response: string | undefined
  callback: string | undefined
  responseHeaders: HeaderPairs
  /** The request headers that the answer may show. */
  shown: HeaderPairs
  /** What was not granted. An echo refuses nothing: `callback` may well be meant for the service it stands in for. */
  warnings: string[]
}

const CALLBACK = /^[A-Za-z_$][\w$]*(?:\.[A-Za-z_$][\w$]*)*$/
const MAX_CALLBACK_LENGTH = 128

function chosenHeaders(pairs: HeaderPairs, prefix: string, warnings: string[]): HeaderPairs {
  const chosen: HeaderPairs = []
  for (const [name, value] of pairs) {
    if (name.length <= prefix.length || !name.toLowerCase().startsWith(prefix)) continue
    const wanted = name.slice(prefix.length)
    if (isReservedHeader(wanted)) warnings.push(`${name} is ignored: a caller cannot set ${wanted}`)
    else chosen.push([wanted, value])
  }
  return chosen
}

/** Any site can load JSONP as a script, and the browser adds its user's cookies and passwords to that request. */
function withoutCredentials(pairs: HeaderPairs, warnings: string[]): HeaderPairs {
  if (headerValue(pairs, 'sec-fetch-site') === 'same-origin') return pairs
  const withheld = new Set(pairs.map(([name]) => name).filter(looksSecret))
  if (withheld.size > 0)
    warnings.push(`JSONP leaves out ${[...withheld].join(', ')}, because any site can read this answer`)
  return pairs.filter(([name]) => !withheld.has(name))
}

/** `prefix` is lower-case. */
export function readWishes(pairs: HeaderPairs, query: Pairs, prefix: string): Wishes {
  const warnings: string[] = []
  const first = (wanted: string): string | undefined => query.find(([name]) => name === wanted)?.[1]
  let callback = first('callback')
  if (callback !== undefined && (callback.length > MAX_CALLBACK_LENGTH || !CALLBACK.test(callback))) {
    warnings.push(
      `callback ${quote(callback)} is ignored: JSONP needs a name such as app.done, of at most ${MAX_CALLBACK_LENGTH} characters`,
    )
    callback = undefined
  }
  return {
    response: first('response'),
    callback,
    responseHeaders: chosenHeaders(pairs, prefix, warnings),
    shown: callback === undefined ? pairs : withoutCredentials(pairs, warnings),
    warnings,
  }
}
