import { randomBytes } from 'node:crypto'
import { Writable } from 'node:stream'
import { buildApp } from '../app.js'
import { loadConfig } from '../config/load.js'
import { createHttpServer } from '../server/http1/server.js'
import { startService } from '../server/service.js'
import { createInstance } from './instance.js'
import { environmentOf, refuseUnknown } from './options.js'
import type { InfrabinInstance, InfrabinOptions } from './types.js'

/** Starts an infrabin in this process, on a free loopback port. */
export async function startInfrabin(options: InfrabinOptions = {}): Promise<InfrabinInstance> {
  refuseUnknown(options, ['env', 'log'])
  const env = environmentOf(options.env)
  // With the host's name, all the instances of a test would pass for one pod.
  const defaults = { HOST: '127.0.0.1', PORT: '0', POD_NAME: `infrabin-${randomBytes(4).toString('hex')}` }
  const unset = Object.entries(defaults).filter(([name]) => !env[name]?.trim())
  const config = loadConfig(env, Object.fromEntries(unset))
  const logStream =
    (options.log as Writable | undefined) ?? new Writable({ write: (_chunk, _encoding, done) => done() })

  const app = await buildApp(config, { logStream })
  const service = await startService(app)
  const instance = createInstance(service.url, createHttpServer(app, app.routing), service.destroy)
  // For /crash, which ends this instance and never the process.
  app.lifecycle.exit = () => void instance.stop()
  return { ...instance, pod: app.identity.pod, ports: { ...app.lifecycle.ports } }
}
