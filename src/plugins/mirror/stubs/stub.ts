import { METHODS } from 'node:http'
import { resolve } from 'node:path'
import { isBodiless } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { type DurationRange, parseDurationRange } from '../../../lib/durations.js'
import { InputError, quote } from '../../../lib/errors.js'
import { type HeaderPairs, headerPairs, isConnectionHeader } from '../../../lib/http.js'
import { atField, SchemaError } from '../../../lib/validation.js'
import { bodyResponder, echoResponder, mirrorResponder } from './bodies.js'
import { fileResponder, folderResponder } from './files.js'
import type { StubEntry } from './format.js'
import { proxyResponder } from './forward.js'
import type { Head, Responder } from './head.js'
import { PathPattern } from './path-pattern.js'
import { parseUpstream } from './upstream.js'

/** A stub that has been checked and is ready to answer. */
export interface Stub {
  /** Undefined for every method. */
  methods: string[] | undefined
  pattern: PathPattern
  delay: DurationRange | undefined
  respond: Responder
}

const KINDS = ['body', 'file', 'folder', 'mirror', 'echo', 'proxy'] as const

function parseMethods(given: string | string[] = '*'): string[] | undefined {
  const methods = [given].flat().map((method) => method.toUpperCase())
  if (methods.includes('*') || methods.includes('ANY')) return undefined
  const unknown = methods.find((method) => !METHODS.includes(method))
  if (unknown !== undefined)
    throw new InputError(`${quote(unknown)} is not an HTTP method; write one, or a list such as [GET, POST]`)
  return methods.includes('GET') ? [...methods, 'HEAD'] : methods
}

function parseHeaders(given: StubEntry['headers']): HeaderPairs {
  const pairs = headerPairs(given)
  const own = pairs.find(([name]) => isConnectionHeader(name) || /^x-infrabin-/i.test(name))?.[0]
  if (own !== undefined) throw new SchemaError([own], 'is set by infrabin itself')
  return pairs
}

function responderFor(app: App, entry: StubEntry, pattern: PathPattern, base: string): Responder {
  // `body: false` is a JSON body, but `echo: false` is no echo.
  const [kind = 'body', second] = KINDS.filter((each) =>
    each === 'body' ? entry.body !== undefined : entry[each] !== undefined && entry[each] !== false,
  )
  if (second) throw new SchemaError([second], `cannot go with ${kind}; a stub has one of ${KINDS.join(', ')}`)
  const { status, body, file, folder, proxy } = entry
  if (isBodiless(status) && (kind !== 'body' || (body ?? '') !== ''))
    throw new SchemaError([kind], `cannot go with status ${status}, which has no body`)

  const head: Head = { status, headers: atField(['headers'], () => parseHeaders(entry.headers)) }
  return atField([kind], () => {
    if (file !== undefined) return fileResponder(head, resolve(base, file))
    if (folder !== undefined) return folderResponder(head, resolve(base, folder), pattern)
    if (proxy !== undefined) return proxyResponder(head, parseUpstream(proxy, pattern, base))
    if (kind === 'echo') return echoResponder(head, app)
    return kind === 'mirror' ? mirrorResponder(head) : bodyResponder(head, body, pattern)
  })
}

/** Relative paths in the entry start at `base`. */
export function compileStub(app: App, entry: StubEntry, base: string): Stub {
  const { delay } = entry
  const pattern = atField(['path'], () => new PathPattern(entry.path))
  return {
    methods: atField(['method'], () => parseMethods(entry.method)),
    pattern,
    delay: delay === undefined ? undefined : atField(['delay'], () => parseDurationRange(delay)),
    respond: responderFor(app, entry, pattern, base),
  }
}
