import t from 'tap'
import { infrabin, listening, serveProcess, withLogs } from '../support/process.js'
import { httpServer } from '../support/servers.js'
import { until } from '../support/until.js'

async function envoyAdmin(t, state) {
  const admin = { state }
  const server = await httpServer(t, (_request, response) =>
    response.end(JSON.stringify({ state: admin.state })),
  )
  const posts = () => server.requests.filter(({ method }) => method === 'POST').map(({ url }) => url)
  return Object.assign(admin, server, {
    posts,
    env: { USE_ENVOY_PREFLIGHT: 'true', ENVOY_ADMIN_API: server.url },
  })
}

t.test('waits for LIVE, says so, and stops Envoy after a clean exit', async (t) => {
  const admin = await envoyAdmin(t, 'PRE_INITIALIZING')
  const starting = withLogs(
    infrabin(t, [], { ...admin.env, http_proxy: '127.0.0.1:9', EGRESS_DENY: '127.0.0.0/8' }),
  )
  await starting.logged(/waiting for Envoy: its state is PRE_INITIALIZING/)
  await until(() => admin.requests.length > 2)
  t.notOk(starting.logs.some(({ msg }) => /listening/.test(msg)))
  admin.state = 'LIVE'
  const { child, exited } = await listening(starting)
  child.kill('SIGTERM')
  t.equal((await exited).code, 0)
  t.strictSame(admin.posts(), ['/quitquitquit'])
})

t.test('the wait has a deadline, after which only ALWAYS_KILL_ENVOY stops Envoy', async (t) => {
  const admin = await envoyAdmin(t, 'DRAINING')
  const env = { ...admin.env, ENVOY_PREFLIGHT_TIMEOUT: '500ms' }
  t.match(await infrabin(t, [], env).exited, {
    code: 1,
    stderr: /not live within 500ms \(ENVOY_PREFLIGHT_TIMEOUT\)/,
  })
  t.strictSame(admin.posts(), [])
  await infrabin(t, [], { ...env, ALWAYS_KILL_ENVOY: 'true' }).exited
  t.strictSame(admin.posts(), ['/quitquitquit'])
})

t.test('SIGTERM ends the wait', async (t) => {
  const { child, logged, exited } = withLogs(
    infrabin(t, [], { USE_ENVOY_PREFLIGHT: '1', ENVOY_ADMIN_API: 'http://127.0.0.1:9' }),
  )
  await logged(/waiting for Envoy: .*refused/)
  child.kill('SIGTERM')
  t.equal((await exited).code, 0)
})

t.test('which settings stop Envoy', async (t) => {
  const admin = await envoyAdmin(t, 'PRE_INITIALIZING')
  const remote = `http://backend.test:${admin.port}`
  const cases = [
    [{ ENVOY_KILL_API: `${admin.url}/stop` }, ['/stop']],
    [{ ENVOY_ADMIN_API: remote }, []],
    [{ ENVOY_ADMIN_API: remote, ALWAYS_KILL_ENVOY: 'true' }, ['/quitquitquit']],
    [{ ALWAYS_KILL_ENVOY: 'true', NEVER_KILL_ENVOY: 'true' }, []],
    [{ USE_ENVOY_PREFLIGHT: 'false' }, []],
  ]
  for (const [env, posts] of cases) {
    admin.requests.length = 0
    const { child, exited } = await serveProcess(t, { ...admin.env, START_WITHOUT_ENVOY: 'true', ...env })
    child.kill('SIGTERM')
    await exited
    t.strictSame(admin.posts(), posts, Object.keys(env).join())
  }
})
