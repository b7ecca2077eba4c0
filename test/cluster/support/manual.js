// The commands in the README and the docs, so that tests run what readers copy.
import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { tool } from '../../e2e/support/tools.js'
import { ROOT, tempDir } from '../../support/files.js'
import { start } from '../../support/process.js'
import { CLUSTER_ENV } from './namespace.js'

const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]

/** The commands of each section's `sh` blocks, by `PAGE: HEADING`. A comment `# or: …` is a command too. */
export const COMMANDS = new Map()
for (const page of PAGES.filter((name) => name.endsWith('.md'))) {
  let section
  const text = readFileSync(join(ROOT, page), 'utf8')
  for (const [, heading, language, code] of text.matchAll(/^#+ ([^\n]*)|^```(\w*)\n(.*?)^```/gms)) {
    if (heading) section = `${page}: ${heading}`
    if (language !== 'sh') continue
    const lines = code.replaceAll('\\\n', ' ').split(/\n|\s# or: /)
    COMMANDS.set(section, [
      ...(COMMANDS.get(section) ?? []),
      ...lines.map((line) => line.trim()).filter(Boolean),
    ])
  }
}

export const isForCluster = (command) => /\b(kubectl|helm) /.test(command)

/** A shell in a copy of the checkout, since some commands write files. `env` fills in their variables. */
export function terminal(t, env = {}) {
  const cwd = tempDir(t)
  for (const folder of ['examples', 'helm', 'k8s'])
    cpSync(join(ROOT, folder), join(cwd, folder), { recursive: true })
  symlinkSync(join(ROOT, 'dist'), join(cwd, 'dist'))
  const launch = (command) =>
    start(t, tool('sh'), ['-c', `exec ${command}`], { cwd, env: { ...CLUSTER_ENV, ...env } })

  /** Runs commands that must all succeed, and resolves to the output of each. */
  const run = async (...commands) => {
    const outputs = []
    for (const command of commands) {
      const { child, exited } = launch(command)
      child.stdin.end()
      const { code, stdout, stderr } = await exited
      if (code !== 0) throw new Error(`${command}\nexited with ${code}:\n${stdout}${stderr}`)
      outputs.push(stdout)
    }
    return outputs
  }
  return { cwd, launch, run }
}
