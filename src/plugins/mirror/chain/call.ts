import { clientSignal } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { ConfigError, HttpError } from '../../../lib/errors.js'
import { ALLOWANCE_HEADER, type Allowance, inherit } from './allowance.js'
import type { Caller, Step } from './caller.js'
import { carriedHeaders } from './carried.js'
import { treeOf } from './tree.js'

const NO_CALL = { 404: 'an entry of UPSTREAMS without a path gets /call; end it with / to call it as it is' }

function upstream(text: string): Omit<Step, 'headers'> {
  const url = new URL(text)
  if (/^https?:\/\/[^/?#]*\//i.test(text)) return { url, trusted: true }
  url.pathname = '/call'
  return { url, trusted: true, hints: NO_CALL }
}

function checkRoom({ depth, calls }: Allowance, wanted: number): void {
  if (wanted === 0 || (depth > 0 && calls >= wanted)) return
  const problem =
    depth === 0
      ? 'the calls have reached their greatest depth (CHAIN_MAX_DEPTH)'
      : `this branch has ${calls} calls left and needs ${wanted} (CHAIN_MAX_CALLS)`
  throw new HttpError(508, `${problem}; UPSTREAMS may form a loop`)
}

export function registerCall(app: App, caller: Caller): void {
  const { UPSTREAMS, UPSTREAMS_FORWARD_HEADERS, CHAIN_MAX_DEPTH, CHAIN_MAX_CALLS, CHAIN_TIMEOUT } = app.config
  const own = { depth: CHAIN_MAX_DEPTH, calls: CHAIN_MAX_CALLS, ms: CHAIN_TIMEOUT }
  const upstreams = UPSTREAMS.map(upstream)
  if (upstreams.length > CHAIN_MAX_CALLS) {
    throw new ConfigError([
      `UPSTREAMS: ${upstreams.length} URLs are more than the limit of ${CHAIN_MAX_CALLS} (CHAIN_MAX_CALLS)`,
    ])
  }

  app.get(
    '/call',
    {
      // Open, like the application that it plays: the caller chooses no destination.
      config: { access: 'open' },
      schema: { summary: 'Call the UPSTREAMS as an application would: 200 with the tree of calls, or 502' },
    },
    async (request, reply) => {
      const allowance = inherit(own, request.headers[ALLOWANCE_HEADER])
      checkRoom(allowance, upstreams.length)
      const headers = carriedHeaders(request, UPSTREAMS_FORWARD_HEADERS)
      const steps = upstreams.map((step) => ({ ...step, headers }))
      const tree = treeOf(request, await caller.callAll(steps, allowance, clientSignal(reply)))
      return reply.code(tree.status === 'ok' ? 200 : 502).send(tree)
    },
  )
}
