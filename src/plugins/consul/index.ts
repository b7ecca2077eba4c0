import { setTimeout as sleep } from 'node:timers/promises'
import { group } from '../../core/routes/table.js'
import type { App, Routes } from '../../core/types.js'
import { formatDuration } from '../../lib/durations.js'
import { messageOf } from '../../lib/errors.js'
import { Agent } from './agent.js'
import { definitionOf } from './definition.js'

/** Keeps the pod registered until `stop`, through an agent's absence or loss of memory, then deregisters it. */
async function stayRegistered(app: App, agent: Agent, stop: AbortSignal): Promise<void> {
  const { log, config } = app
  const service = definitionOf(app)
  let registered = false
  let problem: string | undefined

  // A call in progress is not cancelled: a registration that arrived after the deregistration would stay.
  while (!stop.aborted) {
    try {
      if (!registered || !(await agent.knows(service.ID))) {
        await agent.register(service)
        registered = true
        log.info(`registered with Consul as ${service.ID}`)
      } else if (problem) log.info(`Consul answers again, and still has ${service.ID}`)
      problem = undefined
    } catch (error) {
      const retry = `trying again every ${formatDuration(config.CONSUL_CHECK_INTERVAL)}`
      if (messageOf(error) !== problem) log.warn(`cannot register with Consul: ${messageOf(error)}; ${retry}`)
      problem = messageOf(error)
    }
    await sleep(config.CONSUL_CHECK_INTERVAL, undefined, { signal: stop }).catch(() => {})
  }

  try {
    await agent.deregister(service.ID)
    log.info(`deregistered ${service.ID} from Consul`)
  } catch (error) {
    log.warn(`cannot deregister from Consul: ${messageOf(error)}`)
  }
}

const consul: Routes = (app) => {
  const agent = new Agent(app)
  const stop = new AbortController()
  let membership: Promise<void> | undefined

  // Not awaited: an agent that is down must not hold up the start.
  app.lifecycle.on('listening', () => {
    membership = stayRegistered(app, agent, stop.signal)
  })
  app.lifecycle.on('terminating', () => {
    stop.abort()
    return membership
  })
  app.addHook('onClose', async () => stop.abort())
}

export default group('consul', [consul])
