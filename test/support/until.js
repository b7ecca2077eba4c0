import { setTimeout as sleep } from 'node:timers/promises'

/** Resolves to the first truthy result of `check`. The limit only ends a hang: it is no claim about speed. */
export async function until(check, what = String(check), limitMs = 30_000, pauseMs = 20) {
  const deadline = Date.now() + limitMs
  for (;;) {
    const result = await check()
    if (result) return result
    if (Date.now() > deadline) throw new Error(`gave up waiting for: ${what}`)
    await sleep(pauseMs)
  }
}
