import { group } from '../../core/routes/table.js'
import { connectivity } from './connectivity.js'
import { diagnoseRoute } from './diagnose.js'
import { dnsRoutes } from './dns/route.js'
import { networks } from './networks.js'
import { routesRoute } from './routes/route.js'

export default group('network', [networks, connectivity, diagnoseRoute, dnsRoutes, routesRoute])
