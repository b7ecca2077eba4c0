import { spawn } from 'node:child_process'
import { join } from 'node:path'
import { SAFE_ENV } from './environment.js'
import { ROOT } from './files.js'
import { clientFor, logCollector } from './running.js'

export const MAIN = join(ROOT, 'dist/main.js')

/** Starts a program, and kills it when the test, if any, ends. `exited` resolves to `{ code, signal, stdout, stderr }`. */
export function start(t, command, args, options = {}) {
  const child = spawn(command, args, options)
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (chunk) => {
      output[name] += chunk
    })
  }
  const exited = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => resolve({ code, signal, ...output }))
  })
  t?.teardown(async () => {
    child.kill('SIGKILL')
    await exited
  })
  return { child, output, exited }
}

/** The `infrabin` command in a child process, with only the given environment. */
export function infrabin(t, args = [], env = {}) {
  return start(t, process.execPath, [MAIN, ...args], { env: { PATH: process.env.PATH, ...SAFE_ENV, ...env } })
}

/** Follows the log of a started service. */
export function withLogs(running) {
  const { logs, add, logged } = logCollector()
  running.child.stdout.on('data', add)
  return { ...running, logs, logged }
}

/** Waits until a started service listens. */
export async function listening(running) {
  const followed = running.logged ? running : withLogs(running)
  const died = running.exited.then(({ code, stderr }) =>
    Promise.reject(new Error(`exited with ${code}: ${stderr}`)),
  )
  const { url, ports } = await Promise.race([followed.logged(/is listening/), died])
  return { ...followed, ...clientFor(url), ports }
}

/** The service in a child process, for what only a process has: signals, exit codes and standard output. */
export function serveProcess(t, env = {}, args = []) {
  return listening(infrabin(t, args, env))
}
