import type { FastifyReply } from 'fastify'
import { exchangeOf, note } from '../../../core/request/exchange.js'
import { clampDelay } from '../../../core/response/clamp.js'
import { pause, SANDBOX_HEADERS } from '../../../core/response/replies.js'
import type { App } from '../../../core/types.js'
import { pickDuration } from '../../../lib/durations.js'
import { splitUrl } from '../../../lib/urls.js'
import { type PathMatch, segmentsOf } from './path-pattern.js'
import { loadStubs } from './sources.js'
import type { Stub } from './stub.js'

const takes = (stub: Stub, method: string): boolean => stub.methods?.includes(method) ?? true

async function answer(stub: Stub, match: PathMatch, reply: FastifyReply): Promise<void> {
  const { request } = reply
  exchangeOf(request.raw).endpoint = `stub:${stub.pattern.text}`
  note(request.raw, { stub: stub.pattern.text })
  // These were set for the route that the stub stands in front of.
  for (const name of Object.keys(SANDBOX_HEADERS)) reply.removeHeader(name)

  if (stub.delay) await pause(reply, clampDelay(reply, pickDuration(stub.delay)))
  await stub.respond(reply, match)
}

export function registerStubs(app: App): void {
  /** The routes that no stub may stand in front of, each as `METHOD template`. Known once every group is loaded. */
  const reserved = new Set<string>()

  const warnOfReserved = (stubs: Stub[]): void => {
    const routes = app.routeTable.entries.filter(({ methods, url }) => reserved.has(`${methods[0]} ${url}`))
    for (const stub of stubs) {
      const route = routes.find(
        ({ methods, url }) => methods.some((method) => takes(stub, method)) && stub.pattern.isWithin(url),
      )
      if (!route) continue
      app.log.warn(
        `the stub for ${stub.pattern.text} does not get ${route.methods.join(', ')} ${route.url}: probes, metrics, the dashboard, control routes and disabled routes cannot be stubbed`,
      )
    }
  }
  const current = loadStubs(app, warnOfReserved)

  app.addHook('onReady', async () => {
    for (const { methods, url, access, operational, disabled } of app.routeTable.entries) {
      if (access === 'control' || operational || disabled)
        for (const method of methods) reserved.add(`${method} ${url}`)
    }
    warnOfReserved(current())
  })

  // After every onRequest hook, so that injected faults hit stubs too. The router has chosen its route by now, so
  // no spelling of a URL gets a stub in front of a reserved one.
  app.addHook('preParsing', (request, reply, _payload, done) => {
    if (reserved.has(`${request.method} ${request.routeOptions.url}`)) return done()
    const segments = segmentsOf(splitUrl(request.url).path)
    for (const stub of current()) {
      const match = takes(stub, request.method) && stub.pattern.match(segments)
      if (match) return void answer(stub, match, reply).catch(done)
    }
    done()
  })
}
