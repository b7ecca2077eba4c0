import type { Routes } from '../../core/types.js'
import { plainAddress } from '../../lib/addresses.js'

export const probe: Routes = (app) => {
  for (const probe of Object.values(app.probes)) {
    app.get(
      `/healthcheck/${probe.name}`,
      {
        config: { access: 'open', operational: true },
        schema: { summary: `The ${probe.name} probe: 200, or 503 with the reason` },
      },
      (request, reply) => {
        const address = plainAddress(request.socket.remoteAddress)
        probe.lastPoll = { at: Date.now(), address, userAgent: request.headers['user-agent'] }
        if (probe.passing) reply.send({ message: `${probe.name} probe healthy` })
        else reply.code(503).send({ message: `${probe.name} probe failing: ${probe.reasons.join('; ')}` })
      },
    )
  }
}
