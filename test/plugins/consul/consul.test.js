import t from 'tap'
import { loadConfig } from '../../../dist/config/load.js'
import { certificate, indented } from '../../support/certificates.js'
import { call } from '../../support/client.js'
import { tempFile } from '../../support/files.js'
import { CLOSED_PORT, httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

/** The service endpoints of a Consul agent. `before` may delay a request, or refuse it with a status. */
async function consulAgent(t, { before = () => {}, ...options } = {}) {
  const services = new Map()
  const answer = async (request, response) => {
    const refusal = await before(request)
    if (refusal) return response.writeHead(refusal, { 'content-type': 'text/plain' }).end('Permission denied')
    const path = decodeURIComponent(request.url.split('?')[0]).replace('/v1/agent/service/', '')
    let found = true
    if (request.method === 'GET') found = services.has(path)
    else if (path === 'register') services.set(JSON.parse(request.body).ID, JSON.parse(request.body))
    else found = services.delete(path.replace('deregister/', ''))
    response.writeHead(found ? 200 : 404).end()
  }
  const server = await httpServer(t, answer, options)
  return { ...server, services, registered: () => until(() => [...services.values()][0], 'a registration') }
}

t.test('registers with a check that follows readiness, and deregisters as shutdown begins', async (t) => {
  const agent = await consulAgent(t)
  const pod = await serve(t, {
    CONSUL_AGENT: agent.address,
    CONSUL_HTTP_TOKEN: 'acl-token',
    CONSUL_TAGS: 'a,b',
    POD_NAME: 'p',
    APP_VERSION: 'v2',
    SHUTDOWN_DELAY: '1h',
    EGRESS_DENY: '*',
  })
  const { Check, ...service } = await agent.registered()
  t.strictSame(service, {
    ID: `infrabin-p-${pod.port}`,
    Name: 'infrabin',
    Address: '127.0.0.1',
    Port: pod.port,
    Tags: ['a', 'b'],
    Meta: { pod: 'p', version: 'v2' },
  })
  t.hasStrict(agent.requests[0], { method: 'PUT', headers: { 'x-consul-token': 'acl-token' } })
  t.equal((await call(Check.HTTP)).status, 200)
  await pod.post('/healthcheck/readiness/fail')
  t.equal((await call(Check.HTTP)).status, 503)
  t.notMatch((await pod.request('/env')).text, /acl-token/)

  void pod.service.stop()
  await until(() => agent.services.size === 0)
  t.equal((await pod.request('/')).status, 200, 'while it still serves')
})

t.test('Connect, an https agent, and a pod without probes', async (t) => {
  const tls = await certificate()
  const agent = await consulAgent(t, { tls })
  const { port } = await serve(t, {
    CONSUL_AGENT: `https://backend.test:${agent.port}/`,
    CONSUL_CACERT: tempFile(t, indented(tls.cert)),
    CONSUL_CONNECT: 'true',
    DISABLED_GROUPS: 'probes',
  })
  const { Connect, Check } = await agent.registered()
  t.strictSame([Connect, Check.TCP, Check.HTTP], [{ SidecarService: {} }, `127.0.0.1:${port}`, undefined])
})

t.test('an agent that is down stops neither the start nor the shutdown', async (t) => {
  const pod = await serve(t, { CONSUL_AGENT: `127.0.0.1:${CLOSED_PORT}` })
  await pod.logged(/cannot register with Consul: .*refused the connection; trying again every 10s/)
  t.equal((await pod.request('/healthcheck/readiness')).status, 200)
  await pod.service.stop()
  await pod.logged(/cannot deregister/)
})

t.test('a refusal is logged once, and an agent that relents or forgets gets the registration', async (t) => {
  let refusal = 403
  const agent = await consulAgent(t, { before: () => refusal })
  const { logs } = await serve(t, { CONSUL_AGENT: agent.url, CONSUL_CHECK_INTERVAL: '10ms' })
  await until(() => agent.requests.length > 3)
  refusal = undefined
  await agent.registered()
  await until(() => agent.requests.filter(({ method }) => method === 'GET').length > 3)
  t.match(
    logs.filter(({ msg }) => /Consul/.test(msg)),
    {
      length: 2,
      0: { msg: /403: Permission denied; CONSUL_HTTP_TOKEN/ },
      1: { msg: /^registered/ },
    },
  )
  agent.services.clear()
  await agent.registered()
})

t.test('a registration in progress at shutdown does not outlive the pod', async (t) => {
  let release
  const held = new Promise((resolve) => {
    release = resolve
  })
  const agent = await consulAgent(t, { before: ({ url }) => (url.includes('/register') ? held : undefined) })
  const { service } = await serve(t, { CONSUL_AGENT: agent.url })
  await until(() => agent.requests.length === 1)
  const stopped = service.stop()
  setTimeout(release, 100)
  await Promise.all([stopped, held])
  t.strictSame([agent.requests.length, agent.services.size], [2, 0])
})

t.test('settings', async (t) => {
  t.equal(loadConfig({ CONSUL_AGENT: 'fd00::1' }).CONSUL_AGENT, 'http://[fd00::1]:8500')
  t.throws(() => loadConfig({ CONSUL_AGENT: 'unix:///run/consul.sock' }), /CONSUL_AGENT: .*not an http/)
  await t.rejects(serve(t, { CONSUL_AGENT: `127.0.0.1:${CLOSED_PORT}`, CONSUL_CACERT: tempFile(t, 'x') }), {
    problems: [/^CONSUL_CACERT: .*no PEM certificate/],
  })
})
