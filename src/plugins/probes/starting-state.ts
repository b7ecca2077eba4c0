import type { Routes } from '../../core/types.js'
import { formatDuration } from '../../lib/durations.js'

export const startingState: Routes = (app, { config }) => {
  const { probes, log } = app
  for (const probe of Object.values(probes)) {
    probe.on('change', (passing) =>
      log.info(
        { probe: probe.name, passing, reasons: probe.reasons },
        `${probe.name} probe ${passing ? 'passes' : 'fails'}`,
      ),
    )
  }

  if (config.START_UNREADY)
    probes.readiness.set('START_UNREADY is on, until POST /healthcheck/readiness/pass')
  if (config.STARTUP_DELAY > 0) {
    const reason = `the pod is starting for ${formatDuration(config.STARTUP_DELAY)} (STARTUP_DELAY)`
    const releases = [probes.startup.hold(reason), probes.readiness.hold(reason)]
    const timer = setTimeout(() => {
      for (const release of releases) release()
    }, config.STARTUP_DELAY)
    app.addHook('onClose', async () => clearTimeout(timer))
  }
}
