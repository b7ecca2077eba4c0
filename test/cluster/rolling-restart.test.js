import t from 'tap'
import { eventually, namespace } from './support/namespace.js'
import { losesNothingInRestart, traffic } from './support/rolling-restart.js'

t.test('through the Service', async (t) => {
  const ns = await namespace(t)
  const [client] = await Promise.all([ns.pod('client'), ns.install()])
  await losesNothingInRestart(t, ns, client, 'http://infrabin')

  const { seen, stop } = traffic(client, 'http://infrabin')
  await eventually(() => seen().sent > 0)
  await client.post('http://infrabin/fleet/all/crash')
  await eventually(() => seen().lost.length > 0, 'a lost request')
  t.match((await stop()).lost[0], /ECONN|socket hang up/, 'the same traffic notices pods that do not drain')
})
