import { ownAddress } from '../../core/identity.js'
import type { App } from '../../core/types.js'
import { formatHostPort } from '../../lib/addresses.js'
import { formatDuration } from '../../lib/durations.js'

const READINESS = '/healthcheck/readiness'
const CHECK_TIMEOUT_MS = 5000

/** In the agent's own spelling. */
export interface ServiceDefinition {
  ID: string
  Name: string
  Address: string
  Port: number
  Tags: string[]
  Meta: Record<string, string>
  Check: Record<string, string>
  Connect?: { SidecarService: object }
}

/** Call it once the port is bound. */
export function definitionOf(app: App): ServiceDefinition {
  const { config, identity, routeTable } = app
  const { pod, version, node, zone } = identity
  const { host, port } = ownAddress(app)
  const address = formatHostPort({ host, port })
  const hasReadiness = routeTable.serves(READINESS)
  const facts = Object.entries({ pod, version, node, zone }).flatMap(([name, value]) =>
    value ? [[name, value]] : [],
  )
  return {
    // The same after a restart, so that the new container replaces what a killed one left.
    ID: `${config.CONSUL_SERVICE_NAME}-${pod}-${port}`,
    Name: config.CONSUL_SERVICE_NAME,
    Address: host,
    Port: port,
    Tags: config.CONSUL_TAGS,
    Meta: Object.fromEntries(facts),
    Check: {
      Name: 'readiness',
      ...(hasReadiness ? { HTTP: `http://${address}${READINESS}` } : { TCP: address }),
      Interval: formatDuration(config.CONSUL_CHECK_INTERVAL),
      Timeout: formatDuration(CHECK_TIMEOUT_MS),
      // A killed pod cannot deregister. One that is only unready for this long registers again.
      DeregisterCriticalServiceAfter: '10m',
    },
    ...(config.CONSUL_CONNECT && { Connect: { SidecarService: {} } }),
  }
}
