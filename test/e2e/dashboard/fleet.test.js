import t from 'tap'
import { fleetOf } from '../../support/fleet.js'
import { browse, shows } from '../support/browser.js'

t.test('when a pod dies, the matrix is measured again and its card keeps what was known', async (t) => {
  const [a, b] = await fleetOf(t, [{}, { APP_VERSION: 'v2', NODE_NAME: 'n2', ZONE: 'z2' }])
  const page = await browse(t, `${a.url}/ui#fleet`)
  await shows(t, page.getByText('ok', { exact: true }))
  await shows(t, page.getByText(/Measured \d+ s ago/))
  await b.service.destroy()
  await shows(t, page.locator('td.broken'))
  t.equal(await page.getByText('ok', { exact: true }).count(), 0)
  t.match(
    await page.getByRole('article', { name: 'b', exact: true }).textContent(),
    /unreachable.*v2.*n2 · z2/,
  )
})
