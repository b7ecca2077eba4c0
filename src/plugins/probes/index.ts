import { group } from '../../core/routes/table.js'
import { overview, polls, startingState, switches } from './healthcheck.js'

export default group('probes', [startingState, overview, polls, switches])
