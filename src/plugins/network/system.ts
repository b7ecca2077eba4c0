import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'

/** What `ip -o` prints, from iproute2 or BusyBox. Undefined where there is no such program, or it fails. */
export async function ipOutput(...args: string[]): Promise<string | undefined> {
  const output = await promisify(execFile)('ip', ['-o', ...args], { timeout: 2000 }).catch(() => undefined)
  return output?.stdout
}

export function kernelFile(path: string): Promise<string | undefined> {
  return readFile(path, 'utf8').catch(() => undefined)
}

/** Unlike /sys, this file always describes the process's own network namespace. */
export async function linkNames(): Promise<string[]> {
  const table = (await kernelFile('/proc/self/net/dev')) ?? ''
  return [...table.matchAll(/^\s*([^\s:]+):/gm)].map(([, name = '']) => name)
}

/** Calls that overlap share one `read`, so that a burst of requests does not start a burst of `ip` processes. */
export function singleFlight<T>(read: () => Promise<T>): () => Promise<T> {
  let reading: Promise<T> | undefined
  return () => {
    reading ??= read().finally(() => {
      reading = undefined
    })
    return reading
  }
}
