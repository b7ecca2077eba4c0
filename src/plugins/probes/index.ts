import { group } from '../../core/routes/table.js'
import { overview } from './overview.js'
import { probe } from './probe.js'
import { startingState } from './starting-state.js'
import { switches } from './switches.js'

export default group('probes', [startingState, overview, probe, switches])
