import { Writable } from 'node:stream'
import { buildApp } from '../../dist/app.js'
import { loadConfig } from '../../dist/config/load.js'
import { createCore } from '../../dist/core/core.js'
import { startService } from '../../dist/server/service.js'
import { checkAnswers } from './answers.js'
import { SAFE_ENV } from './environment.js'
import { clientFor, logCollector } from './running.js'

/** The real service on a real socket, in this process, until the test ends. */
export async function serve(t, env = {}, build = buildApp) {
  const { logs, add, logged } = logCollector()
  const logStream = new Writable({
    write(chunk, _encoding, done) {
      add(chunk)
      done()
    },
  })
  const app = await build(loadConfig({ ...SAFE_ENV, ...env }), { logStream })
  const service = await startService(app)
  checkAnswers(t, app)
  t.teardown(() => service.destroy())
  return { ...clientFor(service.url), app, service, ports: app.lifecycle.ports, logs, logged }
}

/** The same, with the core and only the routes that `addRoutes` gives it. */
export function serveRoutes(t, addRoutes, env) {
  return serve(t, env, async (config, options) => {
    const app = await createCore(config, options)
    addRoutes(app)
    return app.ready()
  })
}
