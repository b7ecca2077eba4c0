import t from 'tap'
import { basic } from '../../support/client.js'
import { tempFile } from '../../support/files.js'
import { serve } from '../../support/service.js'

const PROGRAMS = ['httpbin', 'go-httpbin', 'echo-basic']
const HTTPBINS = PROGRAMS.slice(0, 2)
const ALLOW_ORIGIN = 'access-control-allow-origin'
const example = (url) => url.replace(/:\w+|\*/g, '1')

t.test('a 404 names the setting that would serve the path', async (t) => {
  const { request, app } = await serve(t)
  t.notOk(app.hasPlugin('compat'))
  t.match((await request('/get?a')).json.message, 'COMPAT=httpbin or COMPAT=go-httpbin adds /get;')
  t.notMatch((await request('/getaway')).text, 'COMPAT')
  for (const COMPAT of HTTPBINS) {
    const other = await serve(t, { COMPAT })
    t.ok(other.app.hasPlugin('compat'))
    t.notMatch((await other.request('/image/a/b')).text, 'COMPAT', 'but not the one that is set')
    const urls = other.app.routeTable.entries
      .filter(({ group }) => group === 'compat')
      .map(({ url }) => example(url))
    for (const url of new Set(urls))
      if (!app.findRoute({ method: 'GET', url }))
        t.match(await request(url), { status: 404, text: `COMPAT=${COMPAT}` }, url)
  }
})

for (const COMPAT of PROGRAMS) {
  t.test(`${COMPAT}: probes, metrics, the dashboard and control routes stay ours`, async (t) => {
    const { request, app } = await serve(t, { COMPAT, AUTH_TOKEN: 'token', EGRESS_DENY: '*' })
    t.match(await request('/metrics'), { text: 'infrabin_build_info' })
    t.match(await request('/ui'), { headers: { 'content-type': 'text/html' } })
    t.notMatch((await request('/healthcheck/liveness')).text, 'headers')

    const control = app.routeTable.entries.filter(
      ({ access, methods }) => access === 'control' && methods.length > 0,
    )
    t.ok(control.length > 40)
    const seen = new Set()
    for (const { url, methods } of control) {
      const path = example(url)
      const method = methods.includes('GET') ? 'GET' : methods[0]
      const [bare, crossSite, preflight] = [
        await request(path, { method }),
        await request(path, {
          method,
          headers: { origin: 'https://other.test', authorization: 'Bearer token' },
        }),
        await request(path, { method: 'OPTIONS', headers: { origin: 'https://other.test' } }),
      ]
      seen.add(
        [
          bare.status,
          crossSite.status,
          ...[bare, crossSite, preflight].map(({ headers }) => ALLOW_ORIGIN in headers),
        ].join(),
      )
    }
    t.strictSame([...seen], ['401,403,false,false,false'])
  })

  t.test(`${COMPAT}: faults, stubs, BASE_PATH, DISABLED_ROUTES and the API document apply`, async (t) => {
    const { request } = await serve(t, {
      COMPAT,
      POD_NAME: 'a',
      BASE_PATH: '/tools',
      FAULTS: '{match: {path: /uuid}, status: 503}',
      STUB: 'GET /xml 201 stubbed',
      DISABLED_ROUTES: '/status/:code,/headers',
      MAX_BODY_SIZE: '10',
    })
    t.match(await request('/tools/get'), { text: '/tools/get"', headers: { 'x-infrabin-pod': 'a' } })
    const fault = await request('/uuid')
    t.strictSame(
      [fault.status, fault.headers[ALLOW_ORIGIN]],
      [503, COMPAT === 'echo-basic' ? undefined : '*'],
    )
    t.hasStrict(await request('/xml'), { status: 201, text: 'stubbed' })
    for (const path of ['/status/200', '/headers'])
      t.match(await request(path), { status: 404, text: 'DISABLED_ROUTES' })
    t.match(await request('/post', { body: 'eleven byte' }), { status: 413, text: 'MAX_BODY_SIZE' })

    const { paths } = (await request('/openapi.json')).json
    t.hasStrict(paths[COMPAT === 'echo-basic' ? '/{*}' : '/ip'].get, { tags: ['compat'], 'x-access': 'open' })
    t.notOk(paths['/headers'])
  })
}

for (const COMPAT of HTTPBINS) {
  t.test(`${COMPAT}: our limits cut what it would send`, async (t) => {
    const { request } = await serve(t, { COMPAT, MAX_DELAY: '4ms', MAX_SIZE: '8', BASE_PATH: '/tools' })
    for (const path of [
      '/bytes/99',
      '/stream-bytes/99',
      '/range/99',
      '/drip?numbytes=99&duration=0&delay=0',
    ]) {
      const { body, headers } = await request(path)
      t.strictSame([body.length, headers['x-infrabin-clamped']], [8, 'MAX_SIZE=8'], path)
    }
    for (const path of ['/delay/9', '/delay/3ms/delay/3ms', '/range/5?duration=9'])
      t.hasStrict((await request(path)).headers, { 'x-infrabin-clamped': 'MAX_DELAY=4ms' }, path)
    t.equal((await request('/redirect/1')).headers.location, '/tools/get')
    t.match(await request('/echo'), { json: { raw_headers: Array } }, 'ours remain')
    t.notOk((await request('/delay/0/env')).headers[ALLOW_ORIGIN])
  })
}

t.test('an indented answer counts towards MAX_BUFFERED_SIZE', async (t) => {
  const { post } = await serve(t, { COMPAT: 'httpbin', MAX_BODY_SIZE: '16KiB', MAX_BUFFERED_SIZE: '100KiB' })
  const deep = JSON.parse(`${'['.repeat(90)}${Array(2000).fill(0)}${']'.repeat(90)}`)
  t.match(await post('/post', deep), { status: 503, text: 'MAX_BUFFERED_SIZE' })
  t.equal((await post('/post', deep.flat(90))).status, 200)
})

t.test('another site cannot read the password that a browser keeps for the control routes', async (t) => {
  const headers = { origin: 'https://other.test', ...basic('admin', 'secret') }
  const allows = async (env) => {
    const { request } = await serve(t, { COMPAT: 'httpbin', ...env })
    return (await request('/headers', { headers })).headers['access-control-allow-credentials']
  }
  t.equal(await allows({}), 'true')
  t.equal(await allows({ HTPASSWD_PATH: tempFile(t, `admin:{SHA}${'A'.repeat(27)}=\n`) }), undefined)
})

t.test("go-httpbin's /env is masked, and its variables are heeded", async (t) => {
  const env = {
    HTTPBIN_ENV_COLOR: 'blue',
    HTTPBIN_ENV_PASSWORD: 'hunter2',
    EXCLUDE_HEADERS: 'x-a*, Host',
    MAX_DURATION: '1ms',
  }
  const { request } = await serve(t, { COMPAT: 'go-httpbin', ...env })
  const { json, text } = await request('/env')
  t.strictSame(Object.keys(json.env), ['HTTPBIN_ENV_COLOR', 'HTTPBIN_ENV_PASSWORD'])
  t.equal(json.env.HTTPBIN_ENV_COLOR, 'blue')
  t.notMatch(text, 'hunter2')
  t.strictSame((await request('/headers', { headers: { 'x-ab': '1' } })).json, {
    headers: { Connection: ['close'] },
  })
  t.equal((await request('/delay/2ms')).status, 400)
})

t.test('a disabled group does not come back', async (t) => {
  const { request } = await serve(t, { COMPAT: 'go-httpbin', DISABLED_GROUPS: 'chaos,info,mirror' })
  for (const path of ['/env', '/delay/0', '/bytes/1', '/status/200', '/drip', '/websocket/echo'])
    t.match(await request(path), { status: 404, text: 'DISABLED_GROUPS' }, path)
  t.equal((await request('/get')).status, 200)
})
