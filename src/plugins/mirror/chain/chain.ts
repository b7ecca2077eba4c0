import type { FastifyRequest } from 'fastify'
import { clientSignal } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { parseTimeLimit } from '../../../lib/durations.js'
import { overlay } from '../../../lib/http.js'
import { ALLOWANCE_HEADER, inherit } from './allowance.js'
import type { Caller, Step } from './caller.js'
import { carriedHeaders } from './carried.js'
import { ChainBody, type Plan, planChain } from './plan.js'
import { treeOf } from './tree.js'

const LONGEST_MS = 600_000

const NO_CHAIN = { 404: 'every hop but the last must be the base URL of an infrabin' }
const NO_CREDENTIALS = { 401: 'set "forward_credentials": true to send yours to every hop but the last' }

function chainUrl(base: URL): URL {
  const url = new URL(base)
  url.pathname = url.pathname.replace(/(\/chain)?\/?$/, '/chain')
  return url
}

/** The calls of the first hop. Credentials go only where the caller has said that they may. */
function firstSteps(request: FastifyRequest, body: ChainBody, { levels, headers, forwarded }: Plan): Step[] {
  const [urls = [], ...rest] = levels
  if (rest.length === 0) {
    const all = overlay(carriedHeaders(request, forwarded), headers)
    return urls.map((url) => ({ url, headers: all }))
  }
  const carried = carriedHeaders(
    request,
    body.forward_credentials ? [...forwarded, 'authorization'] : forwarded,
  )
  // An Authorization in `headers` is then meant for the last hop, which gets it from the body.
  const chosen = headers.filter(
    ([name]) => !body.forward_credentials || name.toLowerCase() !== 'authorization',
  )
  const step = {
    headers: overlay(overlay(carried, chosen), [
      ['Content-Type', 'application/json'],
      ['Accept-Encoding', 'identity'],
    ]),
    body: Buffer.from(JSON.stringify({ ...body, hops: body.hops.slice(1) })),
    hints: body.forward_credentials ? NO_CHAIN : { ...NO_CHAIN, ...NO_CREDENTIALS },
  }
  return urls.map((url) => ({ ...step, url: chainUrl(url) }))
}

export function registerChain(app: App, caller: Caller): void {
  const { CHAIN_MAX_DEPTH: depth, CHAIN_MAX_CALLS: calls, CHAIN_TIMEOUT } = app.config
  app.post(
    '/chain',
    {
      config: { access: 'control' },
      schema: {
        summary: 'Pass one request from infrabin to infrabin, and mark the hop that broke',
        body: ChainBody,
      },
    },
    async (request, reply) => {
      const given = request.body.timeout ?? `${Math.min(CHAIN_TIMEOUT, LONGEST_MS)}ms`
      const ms = parseTimeLimit(given, LONGEST_MS)
      const allowance = inherit({ depth, calls, ms }, request.headers[ALLOWANCE_HEADER])
      const body = { ...request.body, timeout: given }
      const steps = firstSteps(request, body, planChain(body, allowance))
      return treeOf(request, await caller.callAll(steps, allowance, clientSignal(reply)))
    },
  )
}
