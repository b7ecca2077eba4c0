import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/files.js'
import { VERSION } from './support/names.js'
import { namespace } from './support/namespace.js'

const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json')))

t.test('the image', async (t) => {
  const ns = await namespace(t)
  // With no user named, and a root that could be written, so that only the image decides both.
  const pod = await ns.pod('plain', {
    command: undefined,
    readinessProbe: { httpGet: { path: '/healthcheck/readiness', port: 8080 }, periodSeconds: 1 },
  })
  const sh = async (script) => (await pod.exec('sh', '-c', script).exited).stdout.trim().split('\n')

  t.test('holds the compiled code and production dependencies, which its user cannot change', async (t) => {
    t.strictSame(await sh('ls /app'), ['dist', 'node_modules', 'package.json'])
    const present = await sh('cd /app/node_modules && ls -d * @*/*')
    const isThere = (name) => present.includes(name)
    t.strictSame(Object.keys(dependencies).filter(isThere), Object.keys(dependencies))
    // A package that ships code may depend on type declarations.
    const tools = Object.keys(devDependencies).filter((name) => !name.startsWith('@types/'))
    t.strictSame(tools.filter(isThere), [])
    t.match(await sh('(echo >>/app/dist/main.js) 2>&1'), [/Permission denied/])
  })

  t.test('serves on Node 24 as PID 1, and as a user that is not root', async (t) => {
    t.match(await sh('tr "\\0" " " </proc/1/cmdline'), [/^node .*\/app\/dist\/main\.js serve$/])
    t.match(await sh('grep ^Uid /proc/1/status'), [/^Uid:\s+65532\s/])
    t.match((await pod.request('/metrics')).text, /node_version="24\./)
    // A worker thread is a file of its own.
    t.strictSame((await pod.request('/fibonacci/10')).json, { response: 55 })
    t.match((await pod.request('/network/eth0')).text, `"addr":"${pod.address}"`)
  })

  t.test('has infrabin on its PATH', async (t) => {
    t.hasStrict(await pod.exec('infrabin', '--version').exited, { code: 0, stdout: `${VERSION}\n` })
    t.match(await pod.exec('infrabin', 'diagnose', '127.0.0.1:9').exited, { code: 1, stdout: /refused/ })
  })
})
