import type { App } from '../../../core/types.js'
import { parseDocument } from '../../../lib/document.js'
import { fromSetting, InputError } from '../../../lib/errors.js'
import { NoBody } from '../../../lib/schemas.js'
import { validator } from '../../../lib/validation.js'
import type { RuleBook } from '../faults/rule-book.js'
import { refuseQuery } from '../misplaced.js'
import { Player } from './player.js'
import { TimelineSpec } from './schema.js'
import { compileScript, locate, type Script } from './script.js'

const config = { access: 'control' } as const
const checkSpec = validator(TimelineSpec, { name: 'the timeline' })

export function parseTimeline(text: string): Script | undefined {
  return parseDocument(text, (value) => (value === null ? undefined : compileScript(checkSpec(value))))
}

/** Only for a request: a pod that restarts after its `TIMELINE` is over must still start. */
function refuseEnded(script: Script): void {
  const now = new Date()
  const elapsed = now.getTime() - (script.startAt ?? now.getTime())
  if (elapsed < 0 || locate(script, elapsed)) return
  throw new InputError(
    `start_at: the timeline would be over already; this pod's clock reads ${now.toISOString()}`,
  )
}

export function registerTimeline(app: App, book: RuleBook): void {
  const { TIMELINE } = app.config
  const initial = TIMELINE === undefined ? undefined : fromSetting('TIMELINE', () => parseTimeline(TIMELINE))
  const player = new Player(app, book)
  if (initial) app.lifecycle.on('listening', () => player.play(initial))
  app.addHook('onClose', async () => player.stop())

  app.put(
    '/timeline',
    {
      config,
      preValidation: refuseQuery,
      schema: { summary: 'Play a scripted outage, in place of any other', body: TimelineSpec },
    },
    (request) => {
      const script = compileScript(request.body)
      refuseEnded(script)
      player.play(script)
      return player.status()
    },
  )

  app.get(
    '/timeline',
    { config, schema: { summary: "The timeline's state, its step and its next change" } },
    () => player.status(),
  )

  app.delete(
    '/timeline',
    {
      config,
      schema: {
        summary: 'Stop the timeline, and undo what it set',
        response: { 204: NoBody('Stopped') },
      },
    },
    (_request, reply) => {
      player.stop()
      reply.code(204).send()
    },
  )
}
