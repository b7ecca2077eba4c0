import { group } from '../../core/routes/table.js'
import type { Routes } from '../../core/types.js'
import { abort } from './abort.js'
import { bytes } from './bytes.js'
import { crash } from './crash.js'
import { delay } from './delay.js'
import { drip } from './drip.js'
import { registerFaults } from './faults/index.js'
import { freeze } from './freeze.js'
import { load } from './load/index.js'
import { redirect } from './redirect.js'
import { retry } from './retry.js'
import { shared } from './shared.js'
import { status } from './status.js'
import { registerTimeline } from './timeline/index.js'
import { upload } from './upload.js'

const faultsAndTimeline: Routes = (app) => registerTimeline(app, registerFaults(app))

const perRequest = [status, delay, retry, abort, drip, redirect, bytes, upload]
const perPod = [faultsAndTimeline, crash, freeze, load]

export default group('chaos', [...perRequest, ...perPod, shared])
