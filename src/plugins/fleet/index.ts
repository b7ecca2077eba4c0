import { group } from '../../core/routes/table.js'
import type { Routes } from '../../core/types.js'
import { matrix } from './matrix.js'
import { overview } from './overview.js'
import { probe } from './probe.js'
import { relay } from './relay.js'
import { Roster } from './roster.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** For the fleet's own routes. */
    roster: Roster
  }
}

const roster: Routes = (app) => {
  app.decorate('roster', new Roster(app))
}

export default group('fleet', [roster, overview, relay, matrix, probe])
