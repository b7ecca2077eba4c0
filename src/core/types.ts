import type { Static, TSchema } from '@sinclair/typebox'
import type {
  FastifyBaseLogger,
  FastifyInstance,
  FastifyTypeProvider,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify'
import type { Config } from '../config/schema.js'
import type { Outbound } from '../outbound/outbound.js'
import type { Access } from './access/access.js'
import type { Identity } from './identity.js'
import type { Lifecycle } from './lifecycle.js'
import type { Logger, LogSink } from './observe/log.js'
import type { Metrics } from './observe/metrics.js'
import type { ProbeBoard } from './probes.js'
import type { RouteTable } from './routes/table.js'

/** Types a handler's input from its schema. Response schemas only document: nothing is filtered from an answer. */
interface SchemaTypes extends FastifyTypeProvider {
  validator: this['schema'] extends TSchema ? Static<this['schema']> : unknown
  serializer: unknown
}

export type App = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  SchemaTypes
>

/** What a route file exports. */
export type Routes = (app: App, context: { config: Config }) => void | Promise<void>

declare module 'fastify' {
  interface FastifyInstance {
    config: Config
    identity: Identity
    /** Use this and not `log`: Fastify's own logger is off, since it costs a child logger for each request. */
    logger: Logger
    logSink: LogSink
    metrics: Metrics
    probes: ProbeBoard
    lifecycle: Lifecycle
    outbound: Outbound
    access: Access
    routeTable: RouteTable
    /** Undefined when the dashboard is disabled. */
    dashboardPath: string | undefined
  }

  interface FastifyContextConfig {
    /** Required. Control routes change the pod, reach out from it, reveal its secrets or burn its resources. */
    access?: 'open' | 'control'
    /** Probes, scrapes and the dashboard: injected faults spare them, and their successes are not logged. */
    operational?: boolean
    /** The caller chooses the body or its type, so a browser must not run it. */
    sandbox?: boolean
    /** Takes a path with broken percent-escapes, which other routes refuse. */
    anyPath?: boolean
    /** Consumes the body without keeping it, so `MAX_BODY_SIZE` does not apply. */
    streamsBody?: boolean
    /** Every HTTP/1 answer ends its connection, an injected failure too. */
    closesConnection?: boolean
    /** The route that this one is another name for. Disabling that disables this. */
    aliasOf?: string
  }
}
