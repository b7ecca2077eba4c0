import t from 'tap'
import { freePort } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { browse, press, shows } from '../support/browser.js'
import { cluster, envoy } from '../support/envoy.js'

t.test('behind Envoy and BASE_PATH, the fleet view moves the traffic that the strip shows', async (t) => {
  const ports = [await freePort(), await freePort()]
  const PEERS = ports.map((port) => `127.0.0.1:${port}`).join()
  const [a, b] = await Promise.all(
    ports.map((port, i) =>
      serve(t, {
        PORT: `${port}`,
        POD_NAME: `pod-${'ab'[i]}`,
        APP_VERSION: `v${i + 1}`,
        BASE_PATH: '/tools',
        PEERS,
      }),
    ),
  )
  const front = await envoy(t, { clusters: [cluster('pods', ports)] })
  const page = await browse(t, `${front.url}/tools/`)
  t.equal(page.url(), `${front.url}/tools/ui`)
  for (const version of ['v1', 'v2']) await shows(t, page.getByRole('rowheader', { name: version }))
  await shows(t, page.getByText('0 errors'))

  await page.getByRole('link', { name: 'Fleet' }).click()
  await shows(t, page.getByRole('row', { name: /^pod-a \d [\d.]+/ }))
  await page.getByRole('switch', { name: 'Ready: pod-b' }).focus()
  await page.keyboard.press('Space')
  await shows(t, page.getByRole('article', { name: 'pod-b' }).getByText('not ready'))
  t.strictSame([a.app.probes.readiness.passing, b.app.probes.readiness.passing], [true, false])
  t.ok(b.app.probes.readiness.revertsAt, 'it comes back by itself')

  const form = page.getByRole('form', { name: 'Fault' })
  await form.getByLabel('Status').fill('999')
  await press(form, 'Inject')
  await shows(t, form.getByRole('alert').filter({ hasText: /200 to 599/ }))
  await form.getByLabel('Status').fill('503')
  await form.locator('[name=pod]').selectOption({ label: 'pod-b' })
  await press(form, 'Inject')
  await shows(t, page.getByRole('article', { name: 'pod-b' }).getByText('status 503'))

  await page.getByRole('link', { name: 'Traffic' }).click()
  await shows(t, page.getByRole('row', { name: /^v2/ }).locator('.alarming'))
  t.equal(await page.getByRole('row', { name: /^v1/ }).locator('.alarming').count(), 0)

  await page.getByRole('link', { name: 'Fleet' }).click()
  await press(page, 'Remove status 503 from pod-b')
  t.ok(await until(() => b.app.faults.list().length === 0))
})

t.test('the heat map marks a pod that cannot be reached', async (t) => {
  const port = await freePort()
  const pod = await serve(t, { PORT: `${port}`, POD_NAME: 'pod-a', PEERS: `127.0.0.1:${port},127.0.0.1:9` })
  const page = await browse(t, `${pod.url}/ui#fleet`)
  await shows(t, page.getByText('unreachable'))
  await shows(t, page.locator('td.broken'))
  await shows(t, page.getByText(/pod-a → 127.0.0.1:9.*refused/))
})
