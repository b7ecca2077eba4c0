import { join } from 'node:path'
import t from 'tap'
import { CHART } from '../../e2e/support/manifests.js'
import { IMAGE, PREVIOUS, VERSION } from '../support/names.js'
import { eventually, namespace, passesHelmTest } from '../support/namespace.js'

t.test(`an upgrade from the chart and image of ${PREVIOUS.tag} keeps the bins`, async (t) => {
  const ns = await namespace(t)
  const images = async () =>
    (await ns.get('pods', '-l', 'app=infrabin')).items.map(({ spec }) => spec.containers[0].image)
  const values = { replicas: 2, image: { tag: PREVIOUS.tag }, redis: { bundled: { enabled: true } } }
  const [[old], client] = await Promise.all([
    ns.install(values, { chart: join(PREVIOUS.dir, CHART) }),
    ns.pod('client'),
  ])
  t.strictSame(await images(), [PREVIOUS.image, PREVIOUS.image])

  const bin = { id: 'kept', response: { status: 202, body: 'thanks' } }
  await eventually(async () => (await old.post('/bins', bin)).status === 201)
  await old.post('/b/kept/orders?tag=a&tag=b', { id: 7 })
  await old.request('/b/kept', { method: 'PUT', body: 'é\u0000', headers: { 'X-Team': 'blue' } })
  const stored = async ({ request }) => (await request('http://infrabin/bins/kept/requests')).json
  await eventually(async () => (await client.request('http://infrabin/bins/kept')).status === 200)
  const before = await stored(client)
  t.equal(before.requests.length, 2)

  // With the old chart's values and none of the new defaults, which is the harder case for the templates.
  await ns.install({ image: { tag: VERSION } }, { flags: ['--reuse-values', '--wait'] })
  await eventually(async () => `${await images()}` === `${[IMAGE, IMAGE]}`, 'the old pods to go')
  await passesHelmTest(t, ns)
  t.hasStrict(await stored(client), before)
  t.hasStrict(await client.post('http://infrabin/b/kept', {}), { status: 202, text: 'thanks' })
  t.equal((await stored(client)).requests.length, 3)
})
