import { METHODS } from 'node:http'
import type { Static } from '@sinclair/typebox'
import type { FaultRequest } from '../../../core/faults.js'
import { InputError, quote } from '../../../lib/errors.js'
import { glob } from '../../../lib/glob.js'
import { checkHeader } from '../../../lib/http.js'
import { atField } from '../../../lib/validation.js'
import type { MatchSpec } from './schema.js'

export type Matcher = (request: FaultRequest) => boolean

// Each of these refuses what could never match, since such a rule would pass a test that never ran.

function pathMatcher(pattern: string): Matcher {
  if (!/^[/*]/.test(pattern)) throw new InputError(`${quote(pattern)} must begin with / or *, as in /api/*`)
  if (pattern.includes('?'))
    throw new InputError(`${quote(pattern)} has a ?, but the query is not matched and * is the only wildcard`)
  const matches = glob(pattern)
  return ({ path, routedPath }) => matches(path) || (routedPath !== undefined && matches(routedPath))
}

function methodMatcher(given: string | string[]): Matcher {
  const methods = [given].flat().map((method) => {
    if (METHODS.includes(method.toUpperCase())) return method.toUpperCase()
    throw new InputError(
      `${quote(method)} is not an HTTP method; write GET, or a list such as ["GET", "PUT"]`,
    )
  })
  return ({ method }) => methods.includes(method)
}

function headerMatcher(name: string, pattern: string): Matcher {
  checkHeader(name, pattern)
  const key = name.toLowerCase()
  const matches = glob(pattern)
  return ({ headers }) => {
    // HTTP/2 carries the host under another name.
    const found = key === 'host' && headers.host === undefined ? ':authority' : key
    return Object.hasOwn(headers, found) && matches(String(headers[found]))
  }
}

export function compileMatch({ path, method, headers = {} }: Static<typeof MatchSpec>): Matcher {
  const matchers = Object.entries(headers).map(([name, pattern]) =>
    atField(['headers'], () => headerMatcher(name, String(pattern))),
  )
  if (path !== undefined) matchers.unshift(atField(['path'], () => pathMatcher(path)))
  if (method !== undefined) matchers.unshift(atField(['method'], () => methodMatcher(method)))
  return (request) => matchers.every((matches) => matches(request))
}
