import t from 'tap'
import { drivesTheDashboard } from '../../cluster/own/dashboard.js'
import { fleetOf } from '../../support/fleet.js'
import { freePort } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { browse, PLAIN_HOST, press, shows } from '../support/browser.js'
import { event, inject, marks } from '../support/dashboard.js'
import { cluster, envoy } from '../support/envoy.js'

t.test('behind Envoy and BASE_PATH, the fleet view moves the traffic that the axis shows', async (t) => {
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

  await inject(page, 'pod-b', { Status: '999' })
  await shows(t, page.getByRole('alert').filter({ hasText: /200 to 599/ }))
  await inject(page, 'version v2', { Status: '503' })
  await shows(t, page.getByRole('article', { name: 'pod-b' }).getByText('status 503'))

  await page.getByRole('link', { name: 'Traffic' }).click()
  await shows(t, page.getByRole('row', { name: /^v2/ }).locator('.alarming'))
  t.equal(await page.getByRole('row', { name: /^v1/ }).locator('.alarming').count(), 0)
  t.strictSame(
    await marks(page),
    ['pod-b: readiness off', 'version v2: status 503'],
    'and no mark for the 999',
  )
  await press(page, 'Undo pod-b: readiness off')
  t.ok(await until(() => b.app.probes.readiness.passing))

  await page.getByRole('link', { name: 'Fleet' }).click()
  await press(page, 'Remove status 503 from pod-b')
  t.ok(await until(() => b.app.faults.list().length === 0))
  t.ok(await until(async () => (await page.getByRole('button', { name: /^Undo/ }).count()) === 0))
})

t.test('faults and what the browser could not see are told as they were', async (t) => {
  const [a, b] = await fleetOf(t, [
    { ZONE: 'z', FAULTS: '{"status": 500, "match": {"path": "/other"}}' },
    { ZONE: 'z' },
  ])
  const page = await browse(t, `${a.url}/ui`)
  const rules = () => a.app.faults.list().filter(({ source }) => source === 'api')

  await inject(page, 'a', {})
  await shows(t, page.getByText('Give a status, a delay or an abort'))
  await inject(page, 'a', { 'Delay, ms': '500' })
  t.hasStrict(await until(() => rules()[0]), { delay: '500ms', status: undefined, abort: undefined })
  await press(page, 'Undo a: delay 500ms')
  await until(() => rules().length === 0)
  t.equal(a.app.faults.list().length, 1, 'undo leaves other rules alone')

  await b.service.destroy()
  await page.getByLabel('Abort').selectOption('hang')
  await inject(page, 'zone z', { 'Delay, ms': '' })
  await shows(t, page.getByRole('alert').filter({ hasText: /Only 1 of 2 pods took it.*b: not sent/s }))
  await shows(t, event(page, 'zone z: hang, on only 1 of 2 pods'))
  await shows(t, event(page, /incident of .* so far: \d+ of \d+ (failed or )?stalled/))
  await shows(t, event(page, /not measured for .*5 requests were waiting/))

  // Headless Chromium never hides a page.
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, 'hidden', { value, configurable: true })
      document.dispatchEvent(new Event('visibilitychange'))
    }, value)
  await press(page, 'Undo zone z: hang')
  t.ok(await until(() => rules().length === 0), 'a hang leaves a connection for the undo')
  await setHidden(true)
  await shows(t, event(page, 'not over when measuring stopped'))
  await setHidden(false)
  await shows(t, event(page, /not measured for .*the tab was hidden/))
})

t.test('a tab that stands still makes a gap, and is not taken for a stall', async (t) => {
  const page = await browse(t, `${(await serve(t)).url}/ui`)
  await page.getByLabel('Path', { exact: true }).fill('/delay/200ms')
  await press(page, 'Start over')
  await shows(t, page.locator('.shares td'))
  await page.evaluate(() => {
    for (const end = performance.now() + 3000; performance.now() < end; );
  })
  await shows(t, event(page, /not measured for .*the browser slowed this tab/))
  const requests = async () => Number(await page.locator('.shares td').first().textContent())
  const before = await requests()
  await until(async () => (await requests()) > before + 10)
  t.equal(await event(page, /incident of ([3-9]|\d\d)\.\d+s/).count(), 0)
})

t.test("the cluster's steps pass behind a round-robin Envoy", async (t) => {
  const pods = await fleetOf(
    t,
    [1, 1, 2].map((n) => ({ APP_VERSION: 'v1', ZONE: `zone-${n}`, NODE_NAME: `node${n}` })),
  )
  const front = await envoy(t, {
    clusters: [
      cluster(
        'pods',
        pods.map(({ port }) => port),
      ),
    ],
  })
  const names = pods.map(({ app }) => ({ name: app.identity.pod }))
  await drivesTheDashboard(t, `http://${PLAIN_HOST}:${front.port}`, names, pods[0].url)
  t.strictSame(
    pods.flatMap(({ app }) => app.faults.list()),
    [],
  )
})
