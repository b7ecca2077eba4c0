import { group } from '../../core/routes/table.js'
import { aws } from './aws.js'
import { env } from './env.js'
import { log } from './log.js'
import { root } from './root.js'

export default group('info', [root, env, aws, log])
