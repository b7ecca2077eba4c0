import t from 'tap'
import { withDeadline } from '../../dist/lib/deadline.js'
import { lookup, lookupFailure } from '../../dist/outbound/lookup.js'
import { ResolverFiles } from '../../dist/outbound/resolver-config.js'
import { dnsServer } from '../support/dns-server.js'
import { tempFile } from '../support/files.js'

function resolver(t, resolvConf, hosts = '') {
  const files = new ResolverFiles({ RESOLV_CONF: tempFile(t, resolvConf), HOSTS_FILE: tempFile(t, hosts) })
  return (host, ms = 20_000) => withDeadline(ms, undefined, (signal) => lookup(files, host, { signal }))
}
const names = ({ tried }) =>
  tried.filter(({ type }) => type === 'A').map(({ name, outcome }) => `${name} ${outcome}`)

t.test('the search list and ndots decide the order of names', async (t) => {
  const dns = await dnsServer(t, {
    'web.svc.test': { A: ['127.0.0.2'], AAAA: ['::1'] },
    'a.b.c': { A: ['127.0.0.3'] },
  })
  const find = resolver(t, `nameserver ${dns.address}\nsearch ns.svc.test svc.test\noptions ndots:2\n`)
  const short = await find('web')
  t.strictSame(short.addresses, ['127.0.0.2', '::1'])
  t.strictSame(names(short), ['web.ns.svc.test nxdomain', 'web.svc.test ok'])
  t.strictSame(names(await find('a.b.c')), ['a.b.c ok'])
  t.strictSame(names(await find('web.')), ['web nxdomain'])
  t.match(
    lookupFailure('gone', await find('gone')).message,
    /looking up gone: .*does not exist \(tried gone.ns.svc.test, gone.svc.test, gone\)/,
  )
})

t.test('the hosts file comes first', async (t) => {
  const find = resolver(t, 'nameserver 127.0.0.1:9', '# note\n::1 Alias\n127.0.0.4\tname alias # other\n')
  t.hasStrict(await find('ALIAS'), { addresses: ['127.0.0.4', '::1'], source: 'hosts' })
  t.strictSame((await find('other')).addresses, [])
})

t.test('a server that fails gives way to the next', async (t) => {
  const [refusing, good] = [
    await dnsServer(t, {}, 'REFUSED'),
    await dnsServer(t, { 'a.test': { A: ['127.0.0.2'] } }),
  ]
  const found = await resolver(t, `nameserver ${refusing.address}\nnameserver ${good.address}`)('a.test')
  t.strictSame(names(found), ['a.test refused', 'a.test ok'])
})

t.test('silent lookups stall no other, and end at their deadline', async (t) => {
  const dns = await dnsServer(t, { 'a.test': { A: ['127.0.0.2'] } }, 'SILENT')
  const find = resolver(t, `nameserver ${dns.address}`)
  const order = []
  const stuck = Array.from({ length: 16 }, (_, i) =>
    find(`slow${i}.test`, 1900).finally(() => order.push('slow')),
  )
  await find('a.test').finally(() => order.push('quick'))
  t.strictSame(names((await Promise.all(stuck))[0]), ['slow0.test timeout'])
  t.equal(order[0], 'quick')
})
