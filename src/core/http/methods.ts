import type { HTTPMethods } from 'fastify'
import { InputError, quote } from '../errors.js'
import { isToken } from './headers.js'

/**
 * The router builds a tree for each method, and 35 of them would take an eighth of the start. So the rare methods
 * (PROPFIND, PURGE, ...) are all routed as this one, and get their own name back before any route sees them.
 */
const STAND_IN = 'LINK'

/** For a route that takes every method that Node parses. */
export const ALL_METHODS: HTTPMethods[] = [
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'PATCH',
  'DELETE',
  'OPTIONS',
  'TRACE',
  'CONNECT',
  STAND_IN,
]

export function routedMethod(method: string): string {
  return ALL_METHODS.includes(method) ? method : STAND_IN
}

/** A method to send, in any case. A server may know ones that Node does not. */
export function parseMethod(text: string): string {
  if (isToken(text)) return text.toUpperCase()
  throw new InputError(`${quote(text)} is not an HTTP method`)
}
