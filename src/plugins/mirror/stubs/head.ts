import type { FastifyReply } from 'fastify'
import { replaceHeaders, SANDBOX_HEADERS } from '../../../core/response/replies.js'
import type { HeaderPairs } from '../../../lib/http.js'
import type { PathMatch } from './path-pattern.js'
import { asUrlText, fill } from './template.js'

/** Answers a request that matched. If it throws before the answer begins, the error is the answer. */
export type Responder = (reply: FastifyReply, match: PathMatch) => unknown

/** The status and headers that the operator wrote. They win over those that the kind of stub would give. */
export interface Head {
  status: number | undefined
  headers: HeaderPairs
}

export function filledHeaders({ headers }: Head, match: PathMatch): HeaderPairs {
  // No leading slash comes from the caller: after `Location: /` it would make the rest a host name.
  const escaped = (raw: string): string => asUrlText(raw).replace(/^\/+/, '')
  return headers.map(([name, value]) => [name, fill(value, match, escaped)])
}

/** `sandbox` is for a body that the caller has a say in. */
export function setHead(reply: FastifyReply, head: Head, match: PathMatch, sandbox: boolean): FastifyReply {
  replaceHeaders(reply, filledHeaders(head, match))
  if (head.status !== undefined) reply.code(head.status)
  return sandbox ? reply.headers(SANDBOX_HEADERS) : reply
}
