import t from 'tap'
import { dnsServer } from '../support/dns-server.js'
import { tempFile } from '../support/files.js'
import { httpServer, proxyServer } from '../support/servers.js'
import { serve } from '../support/service.js'

const dns = await dnsServer(t, { 'web.svc.test': { A: ['127.0.0.1'] } })
const RESOLV_CONF = tempFile(t, `nameserver ${dns.address}\nsearch svc.test\n`)
const target = await serve(t)
const address = `web:${new URL(target.url).port}`
const url = `http://${address}/`
const detour = await httpServer(t, (_request, response) => response.writeHead(302, { location: url }).end())

/** Each way in which a caller chooses a destination, and where its result is. */
const WAYS = {
  proxy: ['/proxy', [{ url }], (json) => json[url]],
  redirect: ['/proxy', [{ url: `http://backend.test:${detour.port}` }], (json) => Object.values(json)[0]],
  connectivity: ['/connectivity', { egress_url: url }, (json) => json.egress],
  chain: ['/chain', { hops: [url] }, (json) => json.calls[0]],
  diagnose: ['/diagnose', { target: url }, (json) => json],
  probe: ['/fleet/probe', { peers: [{ address }], timeout: 30 }, (json) => json.links[0]],
}

async function everyWay(t, env, wanted) {
  const { post } = await serve(t, { RESOLV_CONF, ...env })
  for (const [way, [path, body, resultIn]] of Object.entries(WAYS)) {
    t.hasStrict(resultIn((await post(path, body)).json), wanted, way)
  }
}

const DENIED = { reason: 'EgressDenied', detail: 'web.svc.test matches *.svc.test in EGRESS_DENY' }

t.test('a short name is denied by the name that the search list gives it', (t) =>
  everyWay(t, { EGRESS_DENY: '*.svc.test' }, DENIED),
)

t.test('and allowed by it', (t) => everyWay(t, { EGRESS_ALLOW: '*.svc.test,backend.test' }, { status: 'ok' }))

t.test('a name that is listed in neither form is refused', (t) =>
  everyWay(
    t,
    { EGRESS_ALLOW: 'backend.test' },
    { reason: 'EgressDenied', detail: 'web.svc.test (127.0.0.1) is not listed in EGRESS_ALLOW' },
  ),
)

t.test('a forward proxy is not asked for a denied short name', async (t) => {
  const proxy = await proxyServer(t)
  const { post } = await serve(t, { RESOLV_CONF, HTTP_PROXY: proxy.address, EGRESS_DENY: '*.svc.test' })
  t.hasStrict((await post('/proxy', [{ url }])).json[url], DENIED)
  t.strictSame(proxy.requests, [])
})

t.test("/connectivity looks up a denied name only as the operator's choice", async (t) => {
  const { post } = await serve(t, {
    EGRESS_DENY: '*.svc.test',
    CONNECTIVITY_NAMESERVERS: dns.address,
    CONNECTIVITY_QUERY: 'web.svc.test',
  })
  const before = dns.questions.length
  for (const query of ['web.svc.test', 'WEB.svc.test.', 'web.ｓｖｃ.test']) {
    t.hasStrict((await post('/connectivity', { query })).json.dns, DENIED, query)
  }
  t.hasStrict((await post('/connectivity', { query: 'web.svc.test\0' })).json.dns, { code: 'EBADNAME' })
  t.equal(dns.questions.length, before)
  t.equal((await post('/connectivity', {})).json.dns.status, 'ok')
})
