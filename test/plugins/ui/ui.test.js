import { createHash } from 'node:crypto'
import t from 'tap'
import { serve } from '../../support/service.js'

const BROWSER = { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' }

t.test('a browser at / is sent to the dashboard, and other clients get the JSON', async (t) => {
  const { request } = await serve(t, { BASE_PATH: '/base' })
  t.hasStrict(await request('/base/', { headers: BROWSER }), {
    status: 302,
    headers: { location: '/base/ui', vary: 'accept' },
  })
  const java = { accept: 'text/html, image/gif, image/jpeg, */*; q=.2', 'user-agent': 'Java/17' }
  for (const headers of [{}, { accept: '*/*' }, { accept: 'application/json, text/html' }, java]) {
    t.equal((await request('/', { headers })).json.message, 'infrabin is running')
  }
})

t.test('without the dashboard, a browser gets the JSON too', async (t) => {
  for (const env of [{ DISABLED_GROUPS: 'ui' }, { DISABLED_ROUTES: '/ui' }]) {
    const { request } = await serve(t, env)
    t.strictSame(
      [(await request('/', { headers: BROWSER })).status, (await request('/ui')).status],
      [200, 404],
    )
  }
})

t.test('the policy admits the one script, and calls to the provider', async (t) => {
  const env = {
    OIDC_ISSUER: 'https://id.test/realms/a',
    OIDC_ORIGINS: 'https://tokens.test/x',
    POD_NAME: '"><script>',
  }
  const { headers, text } = await (await serve(t, env)).request('/ui')
  const [, script] = /<script type="module">(.*?)<\/script>/s.exec(text)
  const policy = headers['content-security-policy'].split('; ')
  t.ok(policy.includes("default-src 'none'"))
  t.ok(policy.includes(`script-src 'sha256-${createHash('sha256').update(script).digest('base64')}'`))
  t.ok(policy.includes("connect-src 'self' https://id.test https://tokens.test"))
  t.notMatch(text, '"><script>')
})

t.test('/ui/session checks credentials without a challenge', async (t) => {
  const { request } = await serve(t, { AUTH_TOKEN: 'sesame' })
  t.hasStrict(await request('/ui/session'), { status: 401, headers: { 'www-authenticate': undefined } })
  t.equal((await request('/ui/session', { headers: { authorization: 'Bearer sesame' } })).status, 204)
  t.notMatch((await request('/ui')).text, 'sesame')
})

t.test('faults spare the dashboard, and /ping closes its connection even when they hit it', async (t) => {
  const { request, post } = await serve(t)
  const ping = () => request('/ping', { headers: { connection: 'keep-alive' } })
  t.hasStrict(await ping(), { status: 204, headers: { connection: 'close' } })
  await post('/faults', { status: 503 })
  t.hasStrict(await ping(), { status: 503, headers: { connection: 'close' } })
  t.equal((await request('/ui')).status, 200)
})
