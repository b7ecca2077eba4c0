import { mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

const VERSIONS = [
  { own: /^\d+:memory:(.*)$/m, root: '/sys/fs/cgroup/memory', limit: 'memory.limit_in_bytes' },
  { own: /^0::(.*)$/m, root: '/sys/fs/cgroup', limit: 'memory.max' },
]

/**
 * A cgroup with a memory limit, inside this process's own so that any limit on that still holds. `enter` makes a
 * contender start in it, as in a container. Undefined where this user may not make one.
 */
export function memoryCap(bytes) {
  const groups = readFileSync('/proc/self/cgroup', 'utf8')
  const version = VERSIONS.find(({ own }) => own.test(groups))
  if (!version) return undefined
  const path = join(version.root, version.own.exec(groups)[1], `infrabin-bench-${process.pid}`)
  const remove = () => {
    try {
      rmdirSync(path)
    } catch (error) {
      if (error.code !== 'ENOENT') console.error(`cannot remove ${path}: ${error.code}`)
    }
  }
  try {
    mkdirSync(path)
    writeFileSync(join(path, version.limit), String(bytes), { flag: 'r+' })
  } catch {
    remove()
    return undefined
  }
  const enter = (contender) => ({
    ...contender,
    command: ['sh', '-c', 'echo $$ > "$0/cgroup.procs" && exec "$@"', path, ...contender.command],
  })
  return { enter, remove }
}
