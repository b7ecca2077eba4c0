import t from 'tap'
import { fleetOf } from '../../support/fleet.js'
import { browse, shows } from '../support/browser.js'
import { diagnose } from '../support/dashboard.js'

t.test('when a pod dies, the matrix is measured again and its card keeps what was known', async (t) => {
  const [a, b] = await fleetOf(t, [{}, { APP_VERSION: 'v2', NODE_NAME: 'n2', ZONE: 'z2' }])
  const page = await browse(t, `${a.url}/ui#fleet`)
  await shows(t, page.getByText('ok', { exact: true }))
  await shows(t, page.getByText(/Measured \d+ s ago/))
  await b.service.destroy()
  await shows(t, page.locator('td.broken'))
  await shows(t, page.getByText(/a → b.*refused/))
  t.equal(await page.getByText('ok', { exact: true }).count(), 0)
  const card = page
    .getByRole('group', { name: 'z2' })
    .getByRole('region', { name: 'n2' })
    .getByRole('article')
  t.match(await card.textContent(), /^bunreachable.*v2/)

  await page.getByRole('link', { name: 'Diagnose' }).click()
  await diagnose(page, 'b', a.url)
  await shows(t, page.getByRole('alert').filter({ hasText: /^b: not sent/ }))

  await page.getByRole('link', { name: 'Fleet' }).click()
  await shows(t, page.getByText('error', { exact: true }))
  await a.service.destroy()
  await shows(t, page.getByText('out of date'))
})
