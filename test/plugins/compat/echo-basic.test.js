import t from 'tap'
import { call } from '../../support/client.js'
import { serve } from '../../support/service.js'

const POD = { COMPAT: 'echo-basic', POD_NAME: 'a', POD_NAMESPACE: 'shop', INGRESS_NAME: 'edge' }

t.test('any path describes the request', async (t) => {
  const { request, port, ports } = await serve(t, { ...POD, HTTPS_PORT: '0', MAX_DELAY: '2ms' })
  t.strictSame(
    (await request('/a/%zz?b', { method: 'PUT', headers: { host: 'a.test', 'x-k8s': ['1', '2'] } })).json,
    {
      path: '/a/%zz?b',
      host: 'a.test',
      method: 'PUT',
      proto: 'HTTP/1.1',
      headers: { Connection: ['close'], 'Content-Length': ['0'], 'X-K8s': ['1', '2'] },
      httpPort: String(port),
      namespace: 'shop',
      ingress: 'edge',
      service: '',
      pod: 'a',
    },
  )
  for (const path of ['/', '/headers', '/echo/a', '/delay/9/env', '/ip', '/retry-later'])
    t.hasStrict((await request(path)).json, { path, pod: 'a' })
  const secure = await call(`https://127.0.0.1:${ports.https}/`, {
    rejectUnauthorized: false,
    servername: 'a.test',
  })
  t.match(secure.json.tls, { version: 'TLSv1.3', serverName: 'a.test', cipherSuite: /^TLS_/ })

  t.hasStrict((await request('/?delay=1h')).headers, { 'x-infrabin-clamped': 'MAX_DELAY=2ms' })
  t.match(await request('/?delay=soon'), { status: 400, text: 'delay: ' })
  const chosen = (value) => request('/', { headers: { 'x-echo-set-header': value } })
  t.hasStrict((await chosen('X-A:1, X-A: 2,X-Infrabin-Pod:b,Content-Security-Policy:')).headers, {
    'x-a': '1,2',
    'x-infrabin-pod': 'a',
    'content-security-policy': 'sandbox',
  })
  t.match(await chosen('a b:1'), { status: 400, text: 'X-Echo-Set-Header' })
})

t.test('its fixed paths', async (t) => {
  const { request } = await serve(t, POD)
  t.equal((await request('/health')).text, 'OK')
  t.equal((await request('/status/503?a=1')).status, 503)
  t.equal((await request('/status/teapot')).status, 400)
  const statuses = []
  for (const uuid of ['a', 'a', 'b', 'a', 'a'])
    statuses.push((await request(`/retry/x?uuid=${uuid}&succeedAfter=2&responseCode=500`)).status)
  t.strictSame(statuses, [500, 500, 500, 200, 200])
  await t.rejects(request('/retry/x?uuid=c&succeedAfter=1'), { code: 'ECONNRESET' })
})

t.test('what stays ours', async (t) => {
  const env = { AUTH_TOKEN: 'token', DISABLED_ROUTES: '/mirror', STUBS: '[{path: /stubbed, echo: true}]' }
  const { request, post } = await serve(t, { ...POD, ...env })
  t.equal((await request('/env')).status, 401)
  t.match(await request('/healthcheck/readiness/fail'), { status: 405, headers: { allow: 'POST' } })
  t.match(await request('/mirror'), { status: 404, text: 'DISABLED_ROUTES' })
  t.equal((await request('/ws')).status, 426)
  t.hasStrict((await request('/stubbed')).json, { pod: { name: 'a' } })
  await post(
    '/bins',
    { id: 'hooks', response: { status: 202 } },
    { headers: { authorization: 'Bearer token' } },
  )
  t.equal((await request('/b/hooks')).status, 202)
})
