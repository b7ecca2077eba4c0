import { createServer } from 'node:http'
import Provider from 'oidc-provider'
import t from 'tap'
import { call } from '../../support/client.js'
import { listen } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { browse, press, shows } from '../support/browser.js'

/** A real OpenID provider, which insists on PKCE, and an infrabin that is its client. */
async function withProvider(t) {
  const { server, address } = await listen(t, createServer())
  const issuer = `http://${address}`
  const pod = await serve(t, { OIDC_ISSUER: issuer, BASE_PATH: '/tools' })
  const page = `${pod.url}/tools/ui`
  const client = {
    client_id: 'infrabin',
    token_endpoint_auth_method: 'none',
    grant_types: ['authorization_code', 'refresh_token'],
    redirect_uris: [page],
    post_logout_redirect_uris: [page],
  }
  const settings = {
    clients: [client],
    pkce: { required: () => true },
    issueRefreshToken: () => true,
    clientBasedCORS: () => true,
  }
  server.on('request', new Provider(issuer, settings).callback())
  return { issuer, page: await browse(t, `${page}#request`) }
}

t.test('sign in, send the token, refresh it and log out', async (t) => {
  const { issuer, page } = await withProvider(t)
  const sentAuthorization = async () => {
    const [response] = await Promise.all([page.waitForResponse('**/tools/echo'), press(page, 'Send')])
    await shows(t, page.getByText('What arrived'))
    return (await response.json()).headers.authorization?.[0]
  }
  const whoIs = async (authorization) => call(`${issuer}/me`, { headers: { authorization } })

  await press(page, 'Sign in')
  await page.locator('[name=login]').fill('test-user')
  await page.locator('[name=password]').fill('any')
  await press(page, 'Sign-in')
  await press(page, 'Continue')
  await shows(t, page.getByText('Signed in as test-user'))
  t.notMatch(page.url(), 'code=')

  const first = await sentAuthorization()
  t.strictSame((await whoIs(first)).json, { sub: 'test-user' })
  await Promise.all([page.waitForResponse(`${issuer}/token`), press(page, 'Refresh token')])
  await shows(t, page.getByText('Token refreshed'))
  const second = await sentAuthorization()
  t.not(second, first)
  t.equal((await whoIs(second)).status, 200)

  await page.locator('[name=authorization]').selectOption('id')
  await sentAuthorization()
  await shows(t, page.locator('pre').filter({ hasText: '"sub": "test-user"' }))

  await press(page, 'Log out')
  await press(page, 'Yes, sign me out')
  await shows(t, page.getByText('Not signed in'))
  t.equal((await whoIs(second)).status, 401)
})

t.test("a refusal shows in the provider's words", async (t) => {
  const { page } = await withProvider(t)
  await press(page, 'Sign in')
  await page.getByText('Cancel').click()
  await shows(t, page.getByText(/The provider refused: access_denied/))
})
