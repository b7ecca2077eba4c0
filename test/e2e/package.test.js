import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { SAFE_ENV } from '../support/environment.js'
import { ROOT, tempDir } from '../support/files.js'
import { listening, start } from '../support/process.js'
import { documented } from '../support/scenarios.js'
import { run } from './support/tools.js'

const { version, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json')))

/** Without what `npm run` adds, which would point a nested npm back at the checkout, and without tap's loaders. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(registry|cache|userconfig)$)|GIT_|TAP|_TAPJS|NODE_OPTIONS)/.test(name),
  ),
)
const QUIET = ['--no-audit', '--no-fund', '--prefer-offline']

const CONSUMER = `
import { createServer } from 'node:http'
import Fastify from 'fastify'
import { CheckError, check, type Report, type Scenario, startApp, startInfrabin } from 'infrabin/testing'

const bin = await startInfrabin({ env: { ...${JSON.stringify(SAFE_ENV)}, APP_VERSION: 'v2', MAX_RETRIES: 1 } })
const response: Response = await bin.fetch('/fibonacci/10')
const { version } = (await bin.inject('/')).json<{ version: string }>()
const scenario: Scenario = { steps: [{ request: { path: '/' }, expect: { status: [200, '3xx'] } }] }
const inferred = { steps: [{ request: {}, repeat: 2, expect: { sticky: true } }] }
const frozen = { steps: [{ request: {}, expect: { status: [200], json: { version: 'v2' } } }] } as const
const reports: Report[] = [await check(scenario, bin), await check(inferred, bin.url), await check(frozen, bin)]
await bin.stop()

for (const app of [Fastify().get('/', async () => 'ok'), createServer((_, reply) => reply.end())]) {
  const instance = await startApp(app)
  reports.push(await check(scenario, instance).finally(instance.stop))
}
const failed = await check(scenario, (_, reply) => reply.writeHead(500).end()).catch((error: unknown) => error instanceof CheckError)
console.log(JSON.stringify([await response.json(), version, reports.filter(({ passed }) => passed).length, failed]))

export function mistakes(): void {
  // @ts-expect-error: a misspelt field
  check({ steps: [{ request: {}, expect: { stauts: 200 } }] }, bin)
  // @ts-expect-error: a setting outside env
  startInfrabin({ PORT: 0 })
  // @ts-expect-error: not an app
  startApp({})
}
`

const TSCONFIG = {
  compilerOptions: {
    strict: true,
    exactOptionalPropertyTypes: true,
    noUncheckedIndexedAccess: true,
    skipLibCheck: false,
    module: 'NodeNext',
    target: 'ES2022',
    lib: ['ES2022'],
    types: ['node'],
  },
  files: ['consumer.ts'],
}

/** What a fresh clone would hold if everything were committed. Builds happen here, and never in the checkout. */
async function copyOfTree(t) {
  const copy = tempDir(t)
  const files = await run(t, 'git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  for (const file of files.split('\0').filter((each) => each && existsSync(join(ROOT, each))))
    cpSync(join(ROOT, file), join(copy, file))
  return copy
}

async function installed(t, ...specs) {
  const cwd = tempDir(t, {
    'package.json': '{ "private": true, "type": "module" }',
    'tsconfig.json': JSON.stringify(TSCONFIG),
    'consumer.ts': CONSUMER,
    'scenario.yaml': 'steps: [{ request: { path: /fibonacci/10 }, expect: { json: { response: 55 } } }]',
    'manual.test.js': documented('test-kit.md', 'js')[0],
  })
  await run(
    t,
    'npm',
    ['install', '--engine-strict', ...QUIET, ...specs, `@types/node@${devDependencies['@types/node']}`],
    {
      cwd,
      env,
    },
  )
  return cwd
}

async function works(t, cwd) {
  const options = { cwd, env: { PATH: process.env.PATH, ...SAFE_ENV } }
  const command = (...args) => start(t, join(cwd, 'node_modules/.bin/infrabin'), args, options)
  const node = (...args) => start(t, process.execPath, args, options).exited
  t.strictSame(
    readdirSync(join(cwd, 'node_modules/infrabin')).filter((name) => /^(src|test|dist)$/.test(name)),
    ['dist'],
  )
  t.hasStrict(await command('--version').exited, { code: 0, stdout: `${version}\n` })

  const service = await listening(command())
  t.hasStrict((await service.request('/')).json, { message: 'infrabin is running', release: version })
  t.hasStrict(await command('check', 'scenario.yaml', '--base', service.url).exited, { code: 0, stderr: '' })
  service.child.kill('SIGTERM')
  t.equal((await service.exited).code, 0)

  t.hasStrict(
    await node(join(ROOT, 'node_modules/typescript/bin/tsc')),
    { code: 0, stdout: '' },
    'the types hold under a strict tsconfig',
  )
  t.hasStrict(await node('consumer.js'), { code: 0, stderr: '', stdout: '[{"response":55},"v2",5,true]\n' })
  t.match(
    await node('--test', '--test-reporter=tap', 'manual.test.js'),
    { code: 0, stdout: /# pass 1\n/ },
    "the manual's example runs",
  )
}

t.test('installed from npm pack', async (t) => {
  const cwd = await copyOfTree(t)
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'))
  await run(t, 'npm', ['pack'], { cwd, env })
  await works(t, await installed(t, join(cwd, `infrabin-${version}.tgz`)))
})

t.test('installed from a git URL', async (t) => {
  const cwd = await copyOfTree(t)
  const identity = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.test',
    '-c',
    'commit.gpgsign=false',
  ]
  for (const args of [['init'], ['add', '--all'], [...identity, 'commit', '--message', 'Copy the tree']])
    await run(t, 'git', args, { cwd, env })
  await works(t, await installed(t, `git+${pathToFileURL(cwd)}`))
})
