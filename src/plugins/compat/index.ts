import { group } from '../../core/routes/table.js'
import { echoBasic } from './echo-basic.js'
import { httpbin } from './httpbin/index.js'

export default group('compat', [
  (app, context) => (context.config.COMPAT === 'echo-basic' ? echoBasic : httpbin)(app, context),
])
