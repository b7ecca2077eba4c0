import { constants } from 'node:os'

/** `timeout` and `npx` forward a signal that we got directly too. A repeat within this time may be that copy. */
const REPEAT_MS = 100
/** It may also be a second Ctrl-C, so a quick repeat still exits, but only after this long to flush and clean up. */
const GRACE_MS = 1000

/** Aborts at the first Ctrl-C or SIGTERM, with its name, so that the work can stop cleanly. A second one exits. */
export function interruption(): AbortController {
  const controller = new AbortController()
  let first: { name: string; at: number } | undefined
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    const exit = (): never => process.exit(128 + constants.signals[name])
    process.on(name, () => {
      if (!first) {
        first = { name, at: performance.now() }
        controller.abort(name)
      } else if (name === first.name && performance.now() - first.at < REPEAT_MS)
        setTimeout(exit, GRACE_MS).unref()
      else exit()
    })
  }
  return controller
}
