import { constants } from 'node:os'

/** `timeout` and `npx` pass on a signal that the whole process group got too, so one can arrive twice within this. */
const ECHO_MS = 100
/** What the work then still gets to end well, in case it was an impatient user after all. */
const GRACE_MS = 1000

/** Aborts at the first Ctrl-C or SIGTERM, with its name, so that the work can end well. A second one exits. */
export function interruption(): AbortController {
  const controller = new AbortController()
  let first: { name: string; at: number } | undefined
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    const exit = (): never => process.exit(128 + constants.signals[name])
    process.on(name, () => {
      if (!first) {
        first = { name, at: performance.now() }
        controller.abort(name)
      } else if (name === first.name && performance.now() - first.at < ECHO_MS)
        setTimeout(exit, GRACE_MS).unref()
      else exit()
    })
  }
  return controller
}
