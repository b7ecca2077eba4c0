import { group } from '../../core/routes/table.js'
import { page } from './page.js'
import { ping } from './ping.js'
import { session } from './session.js'

export default group('ui', [page, session, ping])
