import t from 'tap'
import { call } from './support/client.js'
import { serve } from './support/service.js'

t.test('two apps in one process share nothing', async (t) => {
  const [a, b] = [await serve(t), await serve(t)]
  await a.post('/healthcheck/readiness/fail')
  await a.request('/status/418')
  t.equal((await b.request('/healthcheck/readiness')).status, 200)
  t.equal(
    await b.metric('infrabin_http_requests_total{method="GET",endpoint="/status/:code",code="418"}'),
    undefined,
  )
  t.not((await a.request('/')).json.instance, (await b.request('/')).json.instance)
})

t.test('DISABLED_GROUPS removes whole groups, and the 404 says so', async (t) => {
  const { request } = await serve(t, { DISABLED_GROUPS: 'Chaos, network' })
  t.match(await request('/delay/0'), { status: 404, text: /DISABLED_GROUPS removes chaos, network/ })
  t.equal((await request('/networks')).status, 404)
  t.equal((await request('/headers')).status, 200)
  t.notOk((await request('/openapi.json')).json.paths['/networks'])
})

t.test('DISABLED_ROUTES removes routes however they are reached', async (t) => {
  const { request, post } = await serve(t, {
    DISABLED_ROUTES: '/env,/connectivity,/fibonacci/:x,/retry',
    BASE_PATH: '/base',
  })
  for (const path of [
    '/env',
    '/env/',
    '/env/HOST',
    '/%65nv',
    '/base/env',
    'http://host/env',
    '/fibonacci/1',
    '/retry',
  ]) {
    t.match(await request(path), { status: 404, text: /DISABLED_ROUTES/ }, path)
  }
  t.equal((await request('/env', { method: 'HEAD' })).status, 404)
  t.equal((await post('/status')).status, 404, 'an alias goes with its route')
  t.equal((await request('/retry/max_retries')).status, 200, 'a longer route stays')
  t.notOk((await request('/openapi.json')).json.paths['/env'])
})

t.test('a typo in DISABLED_ROUTES stops the start', async (t) => {
  await t.rejects(serve(t, { DISABLED_ROUTES: '/proxxy' }), {
    problems: ['DISABLED_ROUTES: "/proxxy" matches no route'],
  })
})

t.test('BASE_PATH', async (t) => {
  const { request } = await serve(t, { BASE_PATH: 'tools/infrabin/' })
  for (const path of ['/tools/infrabin', '/tools/infrabin/', '/tools/infrabin?a=1', '/']) {
    t.equal((await request(path)).json.message, 'infrabin is running', path)
  }
  t.equal((await request('/tools/infrabin/status/418')).status, 418)
  t.equal((await request('/tools/infrabinheaders')).status, 404)
  t.strictSame((await request('/tools/infrabin/openapi.json')).json.servers, [{ url: '/tools/infrabin' }])
})

t.test('METRICS_PORT takes /metrics, and only that, off the public port', async (t) => {
  const { request, ports } = await serve(t, { METRICS_PORT: '0', POD_NAME: 'a' })
  const metrics = `http://127.0.0.1:${ports.metrics}`
  t.match(await request('/metrics'), { status: 404, text: /METRICS_PORT/ })
  t.match(await call(`${metrics}/metrics`), { status: 200, text: /infrabin_build_info/ })
  t.match(await call(`${metrics}/env`), { status: 404, headers: { 'x-infrabin-pod': 'a' } })
})

t.test('/openapi.json describes every route, with its access', async (t) => {
  const { request, app } = await serve(t, { AUTH_TOKEN: 'token' })
  const { paths } = (await request('/openapi.json')).json
  for (const { url, methods, schema, access } of app.routeTable.entries) {
    if (String(methods) === 'HEAD' || schema.hide) continue
    const item = paths[url.replace(/:(\w+)|(\*)/g, '{$1$2}')]
    t.match(
      item[methods.includes('GET') ? 'get' : methods[0].toLowerCase()],
      { summary: /\w/, 'x-access': access },
      url,
    )
  }
  const undescribed = app.routeTable.entries.filter(
    ({ schema }) =>
      !schema.hide && !Object.values(schema.response ?? { none: {} }).every(({ description }) => description),
  )
  t.strictSame(
    undescribed.map(({ url }) => url),
    [],
    'and each of its answers',
  )
  t.hasStrict(paths['/env'].get.responses.default.content['application/json'].schema, {
    required: ['message'],
  })
  t.strictSame(paths['/log'].post.requestBody.content['application/json'].schema.required, ['message'])
  t.strictSame(paths['/log'].post.security, [{ bearer: [] }])
  t.notOk(paths['/mirror'].propfind, 'OpenAPI has no such method')
  t.strictSame(
    [paths['/connectivity'].get, paths['/connectivity'].post].map((each) => 'requestBody' in each),
    [false, true],
  )
  for (const [path, item] of Object.entries(paths)) {
    const declared = (Object.values(item)[0].parameters ?? [])
      .filter((each) => each.in === 'path')
      .map(({ name }) => `{${name}}`)
    t.strictSame(declared, path.match(/\{.*?\}/g) ?? [], `${path} declares its parameters`)
  }
})
