import t from 'tap'
import { fleetOf } from '../../support/fleet.js'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'
import { browse, press, shows } from '../support/browser.js'
import { run } from '../support/tools.js'

const MARKUP = `<img src=x onerror="document.title='run'"><script>document.title='run'</script>`
const AUTHORIZED = { headers: { authorization: 'Bearer sesame' } }

t.test('unlock, create, watch, inspect, copy, replay and delete', async (t) => {
  const [pod, receiver] = [
    await serve(t, { AUTH_TOKEN: 'sesame' }),
    await httpServer(t, (_request, response) => response.writeHead(202).end(MARKUP)),
  ]
  const page = await browse(t, `${pod.url}/ui#bins`, { permissions: ['clipboard-read', 'clipboard-write'] })
  page.on('dialog', (dialog) => dialog.accept())
  const stored = async () => (await pod.request('/bins/hooks/requests', AUTHORIZED)).json.requests

  await page.getByLabel('Token').fill('wrong')
  await page.keyboard.press('Enter')
  await shows(t, page.getByText('the credentials are wrong'))
  await page.getByLabel('Token').fill('sesame')
  await page.keyboard.press('Enter')
  await page.getByLabel('Name').fill('hooks')
  await press(page, 'Create')
  await shows(t, page.getByText('live', { exact: true }))

  await pod.request('/b/hooks/<b>?q=<i>', {
    body: MARKUP,
    headers: { 'content-type': 'text/html', 'x-note': MARKUP },
  })
  for (const tab of ['Formatted', 'Raw']) {
    await press(page, tab)
    await shows(t, page.locator('pre').filter({ hasText: MARKUP }))
    t.equal(await page.locator('main img, main script').count(), 0)
  }
  t.equal(await page.title(), 'Bins · infrabin')

  await press(page, 'curl')
  await press(page, 'Copy as curl')
  await shows(t, page.getByRole('button', { name: 'Copied' }))
  await run(t, 'sh', ['-c', await page.evaluate(() => navigator.clipboard.readText())])
  const [copy, original] = await stored()
  t.strictSame([copy.url, copy.body, copy.headers['x-note']], [original.url, MARKUP, [MARKUP]])

  await press(page, 'Replay')
  await page.getByLabel('Send it from the pod to').fill(receiver.url)
  await press(page, 'Send again')
  await page.getByText('202', { exact: true }).click()
  await shows(t, page.locator('.replay pre').filter({ hasText: MARKUP }))
  t.equal(String(receiver.requests[0].body), MARKUP)

  await press(page, 'Delete request')
  await until(async () => (await stored()).length === 1)
  t.equal((await stored())[0].id, copy.id, 'the one that was being looked at is gone, not the newest')
  await press(page, 'Delete bin')
  t.ok(await until(async () => (await pod.request('/bins', AUTHORIZED)).json.bins.length === 0))
})

t.test("another pod's bin is read through the relay, large and binary requests too", async (t) => {
  const [a, b] = await fleetOf(t, [{}, {}])
  await b.post('/bins', { id: 'far' })
  await b.request('/b/far/large', { method: 'POST', body: 'x'.repeat(2 ** 21) })
  const page = await browse(t, `${a.url}/ui#bins/far`)
  await shows(t, page.getByText('too large to relay. Port-forward to b'))
  await b.request('/b/far/binary', { method: 'POST', body: Buffer.from([0xff, 0xfe, 0x41]) })
  await press(page, 'curl')
  await shows(t, page.locator('.inspector pre').filter({ hasText: /377.376A|\/\/5B/ }))
  await press(page, 'Delete request')
  t.ok(await until(async () => (await b.request('/bins/far')).json.count === 1))
})
