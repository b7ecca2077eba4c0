import { createDialer } from '../check/client/dialer.js'
import { jsonView, liveView, plainView } from '../check/watch/views.js'
import { Watch } from '../check/watch/watch.js'
import { interruption } from '../core/interruption.js'
import { paintFor } from '../core/terminal.js'
import { helpFor, readArguments, wantsHelp } from './arguments.js'
import type { Command } from './commands.js'
import { SYNTAX, watchOptions } from './watch-options.js'

export const run: Command = async (args, environment) => {
  const out = process.stdout
  if (wantsHelp(args)) {
    out.write(helpFor(SYNTAX))
    return 0
  }
  const given = readArguments(args, SYNTAX)
  const options = watchOptions(given)
  const canRedraw = out.isTTY && environment.TERM !== 'dumb'
  const view = given.has('json')
    ? jsonView(out)
    : canRedraw
      ? liveView(out, paintFor(out, environment))
      : plainView(out)

  const stop = interruption()
  // Nobody is reading any more, as after `| head`, so the traffic must not go on for ever.
  out.on('error', () => stop.abort())
  const watch = new Watch(options, (event) => view.event?.(event))
  view.begin?.(watch.summary())
  const timer = view.update && setInterval(() => view.update?.(watch.summary()), view.everyMs)
  await watch.run(createDialer(environment), stop.signal).finally(() => clearInterval(timer))

  const summary = watch.summary()
  view.end(summary)
  return summary.requests > summary.errors ? 0 : 1
}
