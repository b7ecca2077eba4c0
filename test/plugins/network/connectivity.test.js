import t from 'tap'
import { dnsServer } from '../../support/dns-server.js'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'

const ZONE = {
  'name.test': { A: ['127.0.0.2'] },
  'empty.test': {},
  'broken.test': 'SERVFAIL',
  'private.test': 'REFUSED',
  'slow.test': 'SILENT',
}

t.test('the defaults come from settings, and any HTTP status counts as reachable', async (t) => {
  const [dns, web] = [
    await dnsServer(t, ZONE),
    await httpServer(t, (_request, response) => response.writeHead(500).end()),
  ]
  const { request } = await serve(t, {
    CONNECTIVITY_NAMESERVERS: dns.address,
    CONNECTIVITY_EGRESS_URL: web.url,
  })
  for (const [method, path] of [
    ['GET', '/connectivity'],
    ['POST', '/connectivity'],
    ['POST', '/status'],
  ]) {
    const { json } = await request(path, { method })
    t.hasStrict(
      json,
      { dns: { status: 'ok', addresses: ['127.0.0.2'] }, egress: { status: 'ok', status_code: 500 } },
      `${method} ${path}`,
    )
  }
})

t.test('each way that DNS fails is told apart', async (t) => {
  const dns = await dnsServer(t, ZONE)
  const { post } = await serve(t)
  const cases = [
    [{ query: 'gone.test' }, 'NXDOMAIN', 'ENOTFOUND'],
    [{ query: 'empty.test' }, 'NoAnswer', 'ENODATA'],
    [{ query: 'broken.test' }, 'NoNameservers', 'ESERVFAIL'],
    [{ query: 'private.test' }, 'NoNameservers', 'EREFUSED'],
    [{ query: 'slow.test' }, 'Timeout', 'ETIMEOUT'],
    [{ nameservers: ['127.0.0.1:9'] }, 'NoNameservers', 'ECONNREFUSED'],
    [{ nameservers: [] }, 'NoNameservers', 'ENOSERVER'],
    [{ query: 'a..b' }, 'NXDOMAIN', 'EBADNAME'],
  ]
  for (const [body, reason, code] of cases) {
    const { status, json } = await post('/connectivity', { nameservers: [dns.address], ...body })
    t.match([status, json.dns], [200, { status: 'error', reason, code, detail: /nameserver/ }], code)
  }
})

t.test('a silent first server leaves time for the second', async (t) => {
  const nameservers = [(await dnsServer(t, {}, 'SILENT')).address, (await dnsServer(t, ZONE)).address]
  t.hasStrict((await (await serve(t)).post('/connectivity', { nameservers })).json.dns, {
    status: 'ok',
    nameserver: nameservers[1],
  })
})

t.test('nameservers must be a list of addresses', async (t) => {
  const { post } = await serve(t)
  t.match(await post('/connectivity', { nameservers: '127.0.0.1' }), {
    status: 400,
    text: /nameservers: must be a list/,
  })
  t.match(await post('/connectivity', { nameservers: ['dns.test'] }), {
    status: 400,
    text: /nameservers\[0\]: .*not an IP/,
  })
})

t.test("a caller's nameserver and URL pass the egress policy", async (t) => {
  const [dns, web] = [await dnsServer(t, ZONE), await httpServer(t)]
  const { post } = await serve(t, { EGRESS_DENY: '127.0.0.0/8' })
  const { json } = await post('/connectivity', { nameservers: [dns.address], egress_url: web.url })
  t.hasStrict(json, { dns: { reason: 'EgressDenied' }, egress: { reason: 'EgressDenied' } })
  t.strictSame([dns.questions, web.requests], [[], []])
})
