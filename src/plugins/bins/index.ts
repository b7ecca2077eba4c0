import { group } from '../../core/routes/table.js'
import { capture } from './capture.js'
import { events } from './events.js'
import { manage } from './manage.js'
import { replay } from './replay.js'
import { requests } from './requests.js'
import { shift } from './shift.js'
import { storage } from './storage.js'

export default group('bins', [storage, manage, capture, requests, shift, events, replay])
