import { constants } from 'node:os'

/** Aborts at the first Ctrl-C or SIGTERM, with its name, so that the work can end well. A second one exits at once. */
export function interruption(): AbortController {
  const controller = new AbortController()
  let signalled = false
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      if (signalled) process.exit(128 + constants.signals[name])
      signalled = true
      controller.abort(name)
    })
  }
  return controller
}
