import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { ROOT, tempDir } from '../support/files.js'
import { until } from '../support/until.js'
import { hosts } from './support/namespaces.js'
import { run } from './support/tools.js'

const PROGRAM = `
#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
int main(int argc, char **argv) {
  struct addrinfo hints = { .ai_socktype = SOCK_STREAM }, *found;
  if (getaddrinfo(argv[1], NULL, &hints, &found) == 0)
    printf("%s", inet_ntoa(((struct sockaddr_in *) found->ai_addr)->sin_addr));
  return 0;
}`

const [ADDRESS, WILD] = ['127.0.0.1', '127.0.0.2']
const A = { A: [ADDRESS] }
const ZONE = {
  'web.shop.svc.test': A,
  'db.svc.test': A,
  'api.vendor.test': A,
  'half.svc.test': { ...A, AAAA: 'NXDOMAIN' },
  'broken.svc.test': { ...A, AAAA: 'SERVFAIL' },
  'mute.shop': 'SILENT',
  'mute.shop.svc.test': A,
  '*.empty.test': {},
  '*.silent.test': 'SILENT',
  '*.failing.test': 'SERVFAIL',
  '*.refusing.test': 'REFUSED',
  '*.wild.test': { A: [WILD] },
}

/** The name, the search list and ndots, then whether glibc and musl find it. */
const CASES = [
  ['web.shop', 'ns.svc.test svc.test', 5, true, true],
  ['web.shop', 'ns.svc.test svc.test', 1, true, false],
  ['web.shop', 'svc.test', 2, true, true],
  ['db', 'svc.test', 0, true, false],
  ['mute.shop', 'svc.test', 1, true, false],
  ['db', 'empty.test svc.test', 5, true, false],
  ['api.vendor.test', 'empty.test', 5, true, false],
  ['api.vendor.test', 'empty.test', 1, true, true],
  ['api.vendor.test.', 'empty.test', 5, true, true],
  ['api.vendor.test', 'silent.test svc.test', 5, true, false],
  ['db', 'silent.test svc.test', 5, false, false],
  ['db', 'failing.test svc.test', 5, true, false],
  ['db', 'refusing.test svc.test', 5, false, false],
  ['api.vendor.test', 'refusing.test', 5, true, false],
  ['api.vendor.test', 'wild.test', 5, true, true],
  ['half', 'svc.test', 5, true, false],
  ['broken', 'svc.test', 5, true, false],
]

const dir = tempDir(t, { 'lookup.c': PROGRAM, 'nsswitch.conf': 'hosts: dns\n' })
await run(t, 'gcc', ['-o', 'glibc', 'lookup.c'], { cwd: dir })
await run(t, 'musl-gcc', ['-static', '-o', 'musl', 'lookup.c'], { cwd: dir })

const [host] = hosts(t, 1)
const nameserver = host.node([
  '--input-type=module',
  '--eval',
  `import { dnsServer } from '${pathToFileURL(join(ROOT, 'test/support/dns-server.js'))}'
   await dnsServer({ teardown() {} }, ${JSON.stringify(ZONE)}, 'NXDOMAIN', 53)
   console.log('ready')`,
])
await until(() => nameserver.output.stdout.includes('ready'), 'the nameserver to start')

/** The address that a C library finds, or nothing. Its files are replaced in a mount namespace of its own. */
function lookUp(library, name, resolvConf) {
  const script =
    'mount --bind "$1" /etc/resolv.conf && mount --bind "$2" /etc/nsswitch.conf && exec "$3" "$4"'
  const args = [resolvConf, join(dir, 'nsswitch.conf'), join(dir, library), name]
  return host.run('unshare', ['--mount', 'sh', '-c', script, 'sh', ...args])
}

t.jobs = 3
for (const [name, search, ndots, ...expected] of CASES) {
  t.test(`${name} with search ${search} and ndots:${ndots}`, async (t) => {
    const text = `nameserver 127.0.0.1\nsearch ${search}\noptions ndots:${ndots} timeout:2 attempts:1\n`
    const RESOLV_CONF = join(tempDir(t, { 'resolv.conf': text }), 'resolv.conf')
    const [glibc, musl, { stdout }] = await Promise.all([
      lookUp('glibc', name, RESOLV_CONF),
      lookUp('musl', name, RESOLV_CONF),
      host.infrabin(['diagnose', `${name}:9`, '--json'], { RESOLV_CONF }).exited,
    ])
    t.strictSame([glibc !== '', musl !== ''], expected, 'what the libraries do')
    const { dns, warning_codes } = JSON.parse(stdout)
    const predicted = (library) =>
      warning_codes.includes(`${library}_differs`) ? '' : (dns.addresses[0] ?? '')
    t.strictSame([predicted('glibc'), predicted('musl')], [glibc, musl], 'what the diagnosis says of them')
  })
}
