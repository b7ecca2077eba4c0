import type { Probe } from '../../core/probes.js'
import type { Routes } from '../../core/types.js'

function describe({ passing, since, reasons, revertsAt, lastPoll }: Probe): object {
  return {
    status: passing ? 'pass' : 'fail',
    since: since.toISOString(),
    reasons,
    reverts_at: revertsAt?.toISOString() ?? null,
    last_poll: lastPoll
      ? {
          at: new Date(lastPoll.at).toISOString(),
          address: lastPoll.address,
          user_agent: lastPoll.userAgent ?? null,
        }
      : null,
  }
}

export const overview: Routes = (app) => {
  app.get(
    '/healthcheck',
    {
      config: { access: 'open', operational: true },
      schema: { summary: "Each probe's state, since when, and when and by whom it was last polled" },
    },
    () => Object.fromEntries(Object.values(app.probes).map((probe) => [probe.name, describe(probe)])),
  )
}
