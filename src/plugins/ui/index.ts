import { group } from '../../core/routes/table.js'
import { ping } from './ping.js'
import { page, session } from './ui.js'

export default group('ui', [page, session, ping])
