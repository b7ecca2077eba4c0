import t from 'tap'
import { parseEgressRule } from '../../dist/lib/egress-rules.js'
import { EgressPolicy } from '../../dist/outbound/policy.js'

// Pure functions: nothing here opens a connection.
function verdict({ allow = [], deny = [] }, host, addresses = [host], name = host) {
  try {
    return new EgressPolicy(allow.map(parseEgressRule), deny.map(parseEgressRule)).check(host, {
      name,
      addresses,
    })
  } catch (error) {
    return error.reason
  }
}

t.test('link-local and metadata addresses are denied in every spelling', async (t) => {
  const guarded = [
    '169.254.169.254',
    '::ffff:169.254.169.254',
    '::ffff:a9fe:a9fe',
    '64:ff9b::a9fe:a9fe',
    'fe80::1%eth0',
    'fd00:ec2::254',
    '100.100.100.200',
  ]
  for (const address of guarded) t.equal(verdict({}, address), 'EgressDenied', address)
  t.equal(verdict({}, 'innocent.test', ['10.0.0.1', '169.254.169.254']), 'EgressDenied')
  t.equal(verdict({}, 'Metadata.Google.Internal.', []), 'EgressDenied')
  t.strictSame(verdict({}, '10.0.0.1'), ['10.0.0.1'])
})

t.test('only an entry that names them opens them', async (t) => {
  const address = '169.254.169.254'
  for (const allow of [['*'], ['0.0.0.0/0'], ['*.test']])
    t.equal(verdict({ allow }, 'a.test', [address]), 'EgressDenied', allow[0])
  for (const allow of [[address], ['169.254.0.0/16'], ['a.test']])
    t.strictSame(verdict({ allow }, 'a.test', [address]), [address], allow[0])
})

t.test('an allow list excludes the rest, and deny wins', async (t) => {
  const allow = ['10.0.0.0/8', '*.svc.test']
  t.strictSame(verdict({ allow }, 'a.test', ['fd01::1', '10.1.1.1']), ['10.1.1.1'])
  t.strictSame(verdict({ allow }, 'A.SVC.test.', ['172.16.0.1']), ['172.16.0.1'])
  t.equal(verdict({ allow }, 'svc.test.evil', ['172.16.0.1']), 'EgressDenied')
  t.equal(verdict({ allow }, 'unresolved.test', []), 'EgressDenied')
  t.equal(verdict({ allow, deny: ['10.1.0.0/16'] }, '10.1.1.1'), 'EgressDenied')
})

t.test('a glob matches the name as written, or as the search list completed it', async (t) => {
  const short = (rules, address = '10.0.0.1') => verdict(rules, 'db', [address], 'db.svc.test')
  for (const rule of ['db', '*.svc.test']) {
    t.equal(short({ deny: [rule] }), 'EgressDenied', rule)
    t.strictSame(short({ allow: [rule] }), ['10.0.0.1'], rule)
  }
  t.equal(short({ allow: ['db'], deny: ['*.svc.test'] }), 'EgressDenied')
  t.equal(short({ allow: ['*.svc.test'], deny: ['db'] }), 'EgressDenied')
  t.equal(short({ allow: ['*.other.test'] }), 'EgressDenied')
  t.equal(short({ allow: ['*.svc.test'] }, '169.254.0.1'), 'EgressDenied')
  t.strictSame(short({ allow: ['db.svc.test'] }, '169.254.0.1'), ['169.254.0.1'])
})

t.test('a denied range cannot be reached under another address', async (t) => {
  for (const address of ['0.0.0.0', '::ffff:127.0.0.1'])
    t.equal(verdict({ deny: ['127.0.0.0/8'] }, address), 'EgressDenied', address)
  t.equal(verdict({ deny: ['::1'] }, '::'), 'EgressDenied')
})

t.test('an entry that would silently match nothing is refused', async (t) => {
  for (const text of ['10.0.0.0/33', '10.0.0', '10.*', 'http://a.test', 'a.test:80'])
    t.throws(() => parseEgressRule(text), /not an address/, text)
})
