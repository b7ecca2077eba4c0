import { group } from '../../core/routes/table.js'
import { connectivity } from './connectivity.js'
import { diagnoseRoute } from './diagnose.js'
import { dnsRoutes } from './dns.js'
import { networks } from './networks.js'
import { routingTable } from './routes.js'

export default group('network', [networks, connectivity, diagnoseRoute, dnsRoutes, routingTable])
