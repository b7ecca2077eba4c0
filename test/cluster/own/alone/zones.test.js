// These change the nodes' network, so no other test runs beside them.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { run } from '../../../e2e/support/tools.js'
import { BLOCKS, looksAsShown, terminal } from '../../support/manual.js'
import { NODES } from '../../support/names.js'
import { eventually, namespace } from '../../support/namespace.js'

const CUT_MS = 12_000
const INTERVAL_MS = 5000
const GUIDE = 'docs/guides/zone-failover.md'

// In another cluster's kubeconfig, `node2` would be a link of this machine.
if (!(await run(null, 'ip', ['-o', 'link', 'show', 'master', 'lan'])).includes('node2'))
  throw new Error('these tests run only inside the cluster that npm run test:cluster makes')
const link = (...change) => run(null, 'ip', ['link', 'set', 'node2', ...change])

t.test('two zones', async (t) => {
  const ns = await namespace(t, { name: 'zones' })
  const shell = terminal(t)

  t.test('traffic stays local, moves when the zone fails, and returns', (t) =>
    shell.follow(`${GUIDE}: A zone that turns unready`, t),
  )

  t.test('a cut of 12 s is one incident that names the zone, and shows in the metrics', async (t) => {
    const [{ commands, shown }] = BLOCKS.get(`${GUIDE}: A zone that is cut off`)
    await shell.run(`${commands[0]} --set monitor.interval=${INTERVAL_MS}ms`)
    await eventually(async () => (await ns.get('pods', '-l', 'app=infrabin')).items.length === 4)
    const [near] = await ns.pods('variant=zone-1')
    const links = async () =>
      (await near.request('/metrics')).text.match(/^infrabin_monitor_up.*to_node="node2".*$/gm) ?? []
    await eventually(
      async () => (await links()).filter((line) => line.endsWith(' 1')).length === 2,
      'the monitor',
    )

    const { output, exited } = shell.launch(commands[1])
    await eventually(
      () => /zone-1 .*zone-2 |zone-2 .*zone-1 /.test(output.stdout) && /\n[3-9]\.\ds: /.test(output.stdout),
    )
    t.teardown(() => link('master', 'lan'))
    await link('nomaster')
    const cut = performance.now()
    const metrics = sleep(2 * INTERVAL_MS).then(links)
    await sleep(CUT_MS)
    await link('master', 'lan')
    const cutMs = performance.now() - cut

    const { code, stdout } = await exited
    t.equal(code, 1)
    looksAsShown(t, stdout, shown)
    const seconds = Number(/^1 incident of ([\d.]+)s\n.*; zone zone-2 was silent/m.exec(stdout)?.[1])
    t.ok(
      Math.abs(seconds * 1000 - cutMs) <= cutMs / 10,
      `${seconds} s measured, for a cut of ${Math.round(cutMs)} ms`,
    )
    t.match(await metrics, [/zone-2.* 0$/, /zone-2.* 0$/], 'within two intervals')
  })

  t.test('a link that loses full-sized packets', async (t) => {
    const [[near], [far]] = await Promise.all([ns.pods('variant=zone-1'), ns.pods('variant=zone-2')])
    const matrix = async () => (await near.request('/fleet/matrix')).json
    await eventually(async () => (await matrix()).status === 'ok', 'a whole network')
    // A bridge passes offloaded segments whatever its MTU, so the nodes must send them one by one, as on a wire.
    const segments = (count) =>
      Promise.all(
        NODES.map((node) => run(null, 'ip', ['-n', node, 'link', 'set', 'eth0', 'gso_max_segs', count])),
      )
    t.teardown(() => Promise.all([link('mtu', '1500'), segments('65535')]))
    await Promise.all([link('mtu', '1400'), segments('1')])

    const broken = await matrix()
    t.equal(broken.status, 'partial')
    t.equal(broken.broken.length, 8, 'each link between the nodes, and no other')
    for (const each of broken.broken) t.match(each, { reason: 'LargePacketsLost', detail: /MTU/ })
    const diagnose = async (path) =>
      (await near.request(`/diagnose?timeout=3&target=http://${far.address}:8080${path}`)).json
    t.equal((await diagnose('/status/200')).status, 'ok', 'small answers pass')
    t.match(await diagnose('/bytes/100000'), { cause: /response_timeout|truncated_body/, hint: /MTU/ })
  })
})
