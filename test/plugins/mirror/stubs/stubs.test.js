import { randomBytes } from 'node:crypto'
import { rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { rawSocket } from '../../../support/client.js'
import { tempDir } from '../../../support/files.js'
import { serve } from '../../../support/service.js'

const withStubs = (t, stubs, env) => serve(t, { STUBS: JSON.stringify(stubs), ...env })

t.test('the first stub that matches method and path answers', async (t) => {
  const { request, metric, logged } = await withStubs(
    t,
    [
      { method: 'get', path: '/users/me', body: 'me' },
      {
        method: ['GET', 'PUT'],
        path: '/users/:id',
        status: 202,
        headers: { 'X-A': ['1', '2'] },
        body: 'user {id} {x}',
      },
      { path: '/users/*', body: 'rest {*}' },
      { path: '/café', status: 204 },
    ],
    { BASE_PATH: '/base' },
  )
  for (const [method, path, text] of [
    ['GET', '/users/me?a=1', 'me'],
    ['GET', '/base/users/%6de/', 'me'],
    ['HEAD', '/users/me', ''],
    ['PUT', '/users/a%2Fb', 'user a/b {x}'],
    ['DELETE', '/users/me', 'rest me'],
    ['GET', '/users/1/2', 'rest 1/2'],
    ['GET', '/users', 'rest '],
  ])
    t.equal((await request(path, { method })).text, text, `${method} ${path}`)
  t.hasStrict(await request('/users/1'), { status: 202, headers: { 'x-a': '1, 2' } })
  t.hasStrict(await request('/caf%C3%A9'), { status: 204, headers: { 'content-length': undefined } })
  t.equal((await request('/usersx')).status, 404)
  await logged({ stub: '/users/:id', path: '/users/1' })
  t.equal(await metric('infrabin_http_requests_total{method="GET",endpoint="stub:/users/:id",code="202"}'), 1)
})

t.test("the caller's text stays text in JSON, markup and headers", async (t) => {
  const { request } = await withStubs(t, [
    { path: '/object/:v', body: { value: '{v}' } },
    { path: '/text/:v', body: '{"value": "{v}"}' },
    { path: '/html/:v', headers: { 'Content-Type': 'text/html' }, body: '<p>{v}</p>' },
    { path: '/go/*', status: 302, headers: { Location: '/{*}' } },
    { path: '/mirror', headers: { 'Content-Type': 'text/html' }, body: '<p>fixed</p>' },
  ])
  const value = '"\\\r\n<é>$&{v}'
  for (const path of ['/object', '/text'])
    t.match(await request(`${path}/${encodeURIComponent(value)}`), {
      json: { value },
      headers: { 'content-type': /json/ },
    })
  t.hasStrict(await request('/html/%3Cb%3E'), {
    text: '<p>&#60;b&#62;</p>',
    headers: { 'content-security-policy': 'sandbox' },
  })
  t.equal((await request('/go/a%0D%0Ab')).headers.location, '/a%0D%0Ab')
  t.equal((await request('/go//other.test')).headers.location, '/other.test')
  t.equal((await request('/go/\\other.test')).headers.location, '/%5Cother.test')
  t.notOk((await request('/mirror')).headers['content-security-policy'], "the operator's own page may run")
})

t.test("a stub can answer with the request's body or the echo", async (t) => {
  const { request } = await withStubs(t, [
    { path: '/back', status: 201, mirror: true },
    { path: '/seen/:id', status: 418, headers: { 'X-Id': '{id}' }, echo: true },
  ])
  const body = Buffer.from([0, 255])
  t.hasStrict(await request('/back', { body, headers: { 'content-type': 'text/html' } }), {
    status: 201,
    body,
    headers: { 'content-type': 'text/html', 'content-security-policy': 'sandbox' },
  })
  t.match(await request('/seen/7', { body: 'hi', headers: { 'x-set-x-id': 'forged' } }), {
    status: 418,
    headers: { 'x-id': /^7$/, 'content-security-policy': 'sandbox' },
    json: { path: '/seen/7', body: 'hi' },
  })
})

t.test('a delay is clamped, and ends when the client leaves', async (t) => {
  const stubs = [{ path: '/slow', delay: '1m-2m' }]
  const short = await withStubs(t, stubs, { MAX_DELAY: '50ms' })
  const started = performance.now()
  t.equal((await short.request('/slow')).headers['x-infrabin-clamped'], 'MAX_DELAY=50ms')
  t.ok(performance.now() - started >= 50)

  const { port, logged } = await withStubs(t, stubs)
  const socket = await rawSocket(port)
  socket.end('GET /slow HTTP/1.1\r\n\r\n')
  await logged({ stub: '/slow', status: 499 })
})

t.test('stubs shadow open routes, but no probe, control route or disabled route', async (t) => {
  const stubs = [{ path: '/env/HOME' }, { path: '/*', status: 299 }]
  const { request, app, logged, logs } = await withStubs(t, stubs, {
    AUTH_TOKEN: 'sesame',
    DISABLED_ROUTES: '/gzip',
  })
  const shadowed = []
  for (const { url, methods, access, operational, disabled } of app.routeTable.entries) {
    if (access === 'open' && !operational && !disabled) continue
    for (const method of methods.filter((each) => each !== 'CONNECT'))
      if ((await request(url.replace(/:\w+|\*/g, '1'), { method })).status === 299)
        shadowed.push([method, url])
  }
  t.strictSame(shadowed, [])
  for (const [path, status] of [
    ['/', 299],
    ['/headers', 299],
    ['/%68ealthcheck/liveness/', 200],
    ['/env/HOME', 401],
    ['/gzip', 404],
  ])
    t.equal((await request(path)).status, status, path)
  t.equal((await request('/env', { headers: { authorization: 'Bearer sesame' } })).status, 200)
  await logged(/the stub for \/env\/HOME does not get GET \/env\/:name/)
  t.equal(logs.filter(({ msg }) => /the stub for/.test(msg)).length, 1, 'a catch-all is no mistake')
})

const LARGE = randomBytes(300_000)

async function site(t) {
  const dir = tempDir(t, {
    'stubs.yaml': '- {path: /one, status: 201, file: one.json}\n- {path: /site/*, folder: site}',
    'one.json': '[1]',
    'site-private/secret.txt': 'secret',
    'site/index.html': 'home',
    'site/a b/index.html': 'nested',
    'site/no-index/large': LARGE,
    'site/empty.css': '',
    'site/.env': 'secret',
    'site/.well-known/keys.json': '{}',
    'site/..data/mounted': 'mounted',
  })
  symlinkSync('..data/mounted', join(dir, 'site/mounted.txt'))
  symlinkSync('../site-private', join(dir, 'site/out'))
  return { dir, ...(await serve(t, { STUBS_FILE: join(dir, 'stubs.yaml') })) }
}

t.test('a file is typed by its extension and read for each request', async (t) => {
  const { request, dir } = await site(t)
  t.match(await request('/one'), {
    status: 201,
    text: '[1]',
    headers: { 'content-type': /^application\/json/ },
  })
  writeFileSync(join(dir, 'one.json'), '[1,2]')
  t.hasStrict(await request('/one', { method: 'HEAD' }), { text: '', headers: { 'content-length': '5' } })
  rmSync(join(dir, 'one.json'))
  t.match(await request('/one'), { status: 404, json: { message: 'the stub has no file "one.json"' } })
})

t.test('a folder serves its files and index pages', async (t) => {
  const { request } = await site(t)
  for (const [path, body, type] of [
    ['/', 'home', 'text/html; charset=utf-8'],
    ['/a%20b/', 'nested', 'text/html; charset=utf-8'],
    ['/no-index/large', LARGE, 'application/octet-stream'],
    ['/empty.css', '', 'text/css; charset=utf-8'],
    ['/mounted.txt', 'mounted', 'text/plain; charset=utf-8'],
    ['/.well-known/keys.json', '{}', 'application/json; charset=utf-8'],
  ]) {
    const answer = await request(`/site${path}`)
    t.ok(answer.body.equals(Buffer.from(body)), path)
    t.equal(answer.headers['content-type'], type)
  }
  t.hasStrict(await request('/site/a%20b?x=1'), { status: 307, headers: { location: './a%20b/?x=1' } })
})

t.test('nothing outside the folder, or hidden in it, is served', async (t) => {
  const { request, dir } = await site(t)
  for (const path of [
    '../site-private/secret.txt',
    '%2e%2e%2fsite-private/secret.txt',
    '..\\site-private\\secret.txt',
    'out/secret.txt',
    `${dir}/site-private/secret.txt`,
    '.env',
    'index.html%00',
    'index.html/x',
    'no-index/',
    'x'.repeat(5000),
  ])
    t.match(await request(`/site/${path}`), { status: 404, text: /has no file/ }, path.slice(0, 40))
})
