import t from 'tap'
import { basic } from '../../support/client.js'
import { serve } from '../../support/service.js'

const bearer = (token) => ({ authorization: `Bearer ${token}` })

t.test('200 for the test credentials, 401 for none of that scheme, 403 for wrong ones', async (t) => {
  const { request } = await serve(t, {
    TEST_AUTH_USER: 'zoë',
    TEST_AUTH_PASSWORD: 'a:b',
    TEST_AUTH_TOKEN: 'tok',
  })
  for (const [headers, expected] of [
    [{}, [401, 401, 401]],
    [basic('zoë', 'a:b'), [200, 200, 401]],
    [basic('zoë', 'a'), [403, 403, 401]],
    [{ authorization: 'Basic !!' }, [403, 403, 401]],
    [bearer('tok'), [200, 401, 200]],
    [bearer('infrabin'), [403, 401, 403]],
    [{ authorization: 'Digest x' }, [401, 401, 401]],
  ]) {
    const answers = await Promise.all(
      ['/auth', '/auth/basic', '/auth/bearer'].map((path) => request(path, { headers })),
    )
    t.strictSame(
      answers.map(({ status }) => status),
      expected,
      JSON.stringify(headers),
    )
  }
  t.match((await request('/auth')).headers['www-authenticate'], /^Basic realm=.*, Bearer realm=/)
  t.equal((await request('/auth/bearer')).headers['www-authenticate'], 'Bearer realm="infrabin test"')
  t.strictSame((await request('/auth', { method: 'DELETE', headers: basic('zoë', 'a:b') })).json, {
    authenticated: true,
    scheme: 'basic',
    user: 'zoë',
  })
})

t.test('test credentials and those of the control routes are apart', async (t) => {
  const { request } = await serve(t, { AUTH_TOKEN: 'sesame' })
  t.equal((await request('/auth', { headers: bearer('infrabin') })).status, 200)
  t.equal((await request('/env', { headers: bearer('infrabin') })).status, 401)
  t.equal((await request('/auth', { headers: bearer('sesame') })).status, 403)
})
