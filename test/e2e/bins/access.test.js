import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { COMMANDS, SCRIPTS } from '../../../dist/plugins/bins/store/redis/lua.js'
import { makeBin } from '../../plugins/bins/suite/client.js'
import { certificate } from '../../support/certificates.js'
import { ROOT, tempDir } from '../../support/files.js'
import { serveProcess } from '../../support/process.js'
import { freePort } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { redisServer } from '../support/redis.js'

const PASSWORD = 'hunter2/@#:?='

t.test('a password works escaped or not, and shows in no answer or log', async (t) => {
  const strict = await redisServer(t, ['--requirepass', PASSWORD])
  const quoting = await redisServer(t, ['--rename-command', 'AUTH', ''])
  for (const [{ port }, credentials, text] of [
    [strict, `:${PASSWORD}@`, /"storage":"redis"/],
    [strict, `default:${encodeURIComponent(PASSWORD)}@`, /"storage":"redis"/],
    [strict, `:${PASSWORD}x@`, /refused the user or password/],
    [strict, '', /wants a password/],
    [quoting, `:${PASSWORD}@`, /unknown command/],
  ]) {
    const service = await serveProcess(t, {
      REDIS_URL: `redis://${credentials}127.0.0.1:${port}`,
      LOG_LEVEL: 'trace',
    })
    const answer = await service.request('/bins')
    t.match(answer.text, text)
    await service.logged(/Redis/)
    service.child.kill('SIGTERM')
    const { code, stdout, stderr } = await service.exited
    t.equal(code, 0)
    t.notMatch(answer.text + stdout + stderr, /hunter2/)
  }
})

t.test('an ACL user needs only the keys infrabin:*, and is told what the channels would add', async (t) => {
  const redis = await redisServer(t)
  await redis.client.acl(
    'SETUSER',
    'bins',
    'on',
    '>sesame',
    '~infrabin:*',
    'resetchannels',
    '+@all',
    '-@admin',
  )
  const service = await serve(t, { REDIS_URL: redis.url.replace('//', '//bins:sesame@') })
  const bin = await makeBin(service)
  const stream = await bin.watch(t)
  await service.logged(/&infrabin:\*/)
  t.equal((await bin.send('x')).status, 200)
  t.strictSame(await stream.bodies(1), ['x'])
})

async function serveAs(t, redis, ...rules) {
  await redis.client.acl('SETUSER', 'bins', 'reset', 'on', '>sesame', ...rules)
  return serve(t, { REDIS_URL: `redis://bins:sesame@127.0.0.1:${redis.port}/1` })
}

t.test("the manual's ACL is enough, and has every command of the scripts", async (t) => {
  const rules = /ACL SETUSER \S+ on \S+ ([^`]+)/
    .exec(readFileSync(join(ROOT, 'docs/bins.md'), 'utf8'))[1]
    .match(/[^\s'\\]+/g)
  const used = new Set(
    Object.values(SCRIPTS)
      .join()
      .match(/(?<=')([HZ][A-Z]+|UNLINK)(?=')/g),
  )
  t.strictSame([...used].sort(), COMMANDS)
  t.strictSame(
    COMMANDS.filter((command) => !rules.includes(`+${command.toLowerCase()}`)),
    [],
  )

  const redis = await redisServer(t)
  const bin = await makeBin(await serveAs(t, redis, ...rules))
  const stream = await bin.watch(t)
  await bin.fill('a', 'b')
  t.strictSame(await stream.bodies(2), ['a', 'b'])
  t.equal((await bin.shift()).json.body, 'a')
  t.strictSame(await bin.bodies(), ['b'])
  t.notMatch(JSON.stringify(await redis.client.acl('LOG')), /"object","(?!client)/, 'nothing was refused')
})

t.test('what an ACL lacks is named, before any request', async (t) => {
  for (const [rules, cure] of [
    ['~infrabin:* +@read +@write +@scripting +@pubsub +@connection', /forbids TIME .*add \+time to/],
    ['~infrabin:* +@all -unlink -zadd', /add \+unlink \+zadd to/],
    ['~infrabin:* +@all -@scripting', /add \+eval(sha)? to/],
    ['~other:* +@all', /add ~infrabin:\* to/],
  ]) {
    const service = await serveAs(t, await redisServer(t), ...rules.split(' '))
    await service.logged(cure)
    t.equal(await service.metric('infrabin_redis_up'), 0, rules)
    t.match(await service.post('/bins'), { status: 503, text: /its ACL forbids .*; add [+~]/ })
  }
})

t.test('databases keep installations apart, and a missing one is not taken for 0', async (t) => {
  const redis = await redisServer(t)
  const on = (database) => serve(t, { REDIS_URL: `${redis.url}/${database}` })
  const [one, two] = [await makeBin(await on(1), { id: 'same' }), await makeBin(await on(2), { id: 'same' })]
  await one.send('x')
  t.strictSame([await one.bodies(), await two.bodies()], [['x'], []])
  t.match(await (await on(99)).post('/bins'), { status: 503, text: /no database with that number/ })
  t.equal(await redis.client.dbsize(), 0)
})

t.test('rediss:// verifies the certificate', async (t) => {
  const dir = tempDir(t, await certificate().then(({ cert, key }) => ({ cert, key })))
  const [cert, key, port] = [join(dir, 'cert'), join(dir, 'key'), await freePort()]
  await redisServer(t, [
    '--tls-port',
    port,
    '--tls-cert-file',
    cert,
    '--tls-key-file',
    key,
    '--tls-auth-clients',
    'no',
  ])
  const bins = async (env) => (await serveProcess(t, env)).request('/bins')
  const REDIS_URL = `rediss://127.0.0.1:${port}`
  t.equal((await bins({ REDIS_URL, NODE_EXTRA_CA_CERTS: cert })).status, 200)
  t.match(await bins({ REDIS_URL }), { status: 503, text: /certificate.*NODE_EXTRA_CA_CERTS/ })
  t.match(await bins({ REDIS_URL: `redis://127.0.0.1:${port}` }), { status: 503, text: /rediss:/ })
})

t.test('the log warns of a Redis that can lose requests', async (t) => {
  const redis = await redisServer(t, ['--appendonly', 'no', '--maxmemory-policy', 'allkeys-lru'])
  const { logged } = await serve(t, { REDIS_URL: redis.url })
  for (const cure of [/noeviction/, /appendonly yes/]) t.equal((await logged(cure)).level, 'warn')
})
