import type { FastifyRequest } from 'fastify'
import type { Routes } from '../../../core/types.js'
import { HttpError, quote } from '../../../lib/errors.js'

/** Each of these is what a proxy that does not pass WebSockets leaves behind. */
function obstacle({ raw, headers: { upgrade, connection } }: FastifyRequest): string | undefined {
  if (raw.httpVersion !== '1.1') return `it came as HTTP/${raw.httpVersion}, and needs HTTP/1.1`
  if (upgrade === undefined) return 'it has no Upgrade header'
  if (upgrade.toLowerCase() !== 'websocket') return `its Upgrade header is ${quote(upgrade)}`
  if (!/\bupgrade\b/i.test(connection ?? '')) return 'its Connection header does not say Upgrade'
  return undefined
}

export const ws: Routes = (app) => {
  let echo: Promise<import('./ws-echo.js').EchoWebSocket> | undefined

  app.get(
    '/ws',
    { config: { access: 'open' }, schema: { summary: 'A WebSocket that echoes text and binary messages' } },
    async (request, reply) => {
      const problem = obstacle(request)
      if (problem) {
        const hint = 'if the client sent one, a proxy on the way does not pass WebSocket upgrades'
        reply.header('upgrade', 'websocket')
        throw new HttpError(426, `this request is not a WebSocket handshake: ${problem}; ${hint}`)
      }
      echo ??= import('./ws-echo.js').then(({ webSocketEcho }) => webSocketEcho(app))
      ;(await echo)(reply)
    },
  )
}
