import { runInNewContext } from 'node:vm'
import t from 'tap'
import { basic, rawCall } from '../../../support/client.js'
import { serve } from '../../../support/service.js'

const runScript = (script) => runInNewContext(script, { app: { done: (value) => value } })

t.test('Accept: text/plain gives a summary and the request', async (t) => {
  const { port, request } = await serve(t, { POD_NAME: 'a' })
  const head =
    'POST /echo?x HTTP/1.1\r\naCCept: text/plain\r\nX-A: \x9b\r\nConnection: close\r\nContent-Length: 3'
  const { body } = await rawCall(port, `${head}\r\n\r\na\rb`)
  t.match(body, /^Served by a at 127\.0\.0\.1:\d+\nClient 127\.0\.0\.1:\d+\n/)
  t.ok(body.endsWith(`\n\n${head.replaceAll('\r', '').replace('\x9b', '\\x9b')}\n\na\\x0db\n`), body)
  const binary = await request('/echo', { body: '\x1b[2J', headers: { accept: 'text/plain' } })
  t.match(binary.text, /shown in base64.*G1sySg==/s)

  for (const [accept, type] of [
    ['text/plain, */*', /text/],
    ['application/json;q=0.5, TEXT/plain', /text/],
    ['application/json, text/plain, */*', /json/],
    ['text/plain;q=0.1, */*', /json/],
    ['text/plain;q=0', /json/],
    ['text/html', /json/],
  ])
    t.match((await request('/echo', { headers: { accept } })).headers['content-type'], type, accept)
})

t.test('X-Set- headers set response headers, but not the reserved ones', async (t) => {
  const { port, request } = await serve(t, { POD_NAME: 'real' })
  const { head } = await rawCall(
    port,
    'GET /echo HTTP/1.0\r\nX-Set-Foo: \xe9\r\nx-set-Foo: 2\r\nX-Set-: x\r\n\r\n',
  )
  t.match(head, 'Foo: \xe9\r\nFoo: 2')

  const forged = {
    'X-Set-Content-Length': '1',
    'X-Set-Content-Security-Policy': 'x',
    'X-Set-X-Infrabin-Pod': 'fake',
  }
  const answer = await request('/echo', { headers: forged })
  t.hasStrict(answer.headers, { 'content-security-policy': 'sandbox', 'x-infrabin-pod': 'real' })
  t.match(answer.json.warnings, [/Content-Length is ignored/, /Policy is ignored/, /Pod is ignored/])

  const other = await serve(t, { ECHO_HEADER_PREFIX: 'Reply-' })
  const { headers } = await other.request('/echo', { headers: { 'reply-a': '1', 'x-set-b': '2' } })
  t.strictSame([headers.a, headers.b], ['1', undefined])
})

t.test('?response= replaces the body, and HTML stays in the sandbox', async (t) => {
  const { request } = await serve(t)
  t.hasStrict(
    await request('/echo?response=%3Cscript%3E', { headers: { 'x-set-content-type': 'text/html' } }),
    {
      text: '<script>',
      headers: {
        'content-type': 'text/html',
        'content-security-policy': 'sandbox',
        'x-content-type-options': 'nosniff',
      },
    },
  )
  t.hasStrict(await request('/echo?response=&response=b'), { status: 200, text: '' })
})

t.test('?callback= gives JSONP for a plain name, and a warning for any other', async (t) => {
  const { request } = await serve(t)
  const answer = await request('/echo?callback=app.done')
  t.match(answer.headers['content-type'], /^text\/javascript/)
  t.equal(runScript(answer.text).path, '/echo')
  t.equal(runScript((await request('/echo?callback=app.done&response=%22);x(')).text), '");x(')
  for (const name of ['alert(1)', 'https://app.test/done', '', 'a'.repeat(129)])
    t.match(await request(`/echo?callback=${name}`), {
      status: 200,
      json: { warnings: [/callback .* is ignored/] },
    })
})

t.test("JSONP does not hand a browser's credentials to another site", async (t) => {
  const { request } = await serve(t)
  const headers = { cookie: 'id=private', ...basic('user', 'private') }
  const { text } = await request('/echo?callback=app.done', { headers })
  t.notMatch(text, new RegExp(`private|${headers.authorization}`))
  t.match(runScript(text).warnings[0], /leaves out cookie, authorization/)
  const own = await request('/echo?callback=app.done', {
    headers: { ...headers, 'sec-fetch-site': 'same-origin' },
  })
  t.equal(runScript(own.text).basic_auth.password, 'private')
})
