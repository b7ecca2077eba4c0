import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import express from 'express'
import Fastify from 'fastify'
import Koa from 'koa'
import t from 'tap'
import { CheckError, check, startApp } from '../../dist/testing/index.js'
import { call } from '../support/client.js'
import { tempFile } from '../support/files.js'
import { httpServer } from '../support/servers.js'

async function wrapped(t, app) {
  const instance = await startApp(app)
  t.teardown(instance.stop)
  return instance
}

async function echo(request, response) {
  const { method, url, headers, socket } = request
  const body = Buffer.concat(await request.toArray()).toString()
  response.end(JSON.stringify({ method, url, headers, body, port: socket.remotePort }))
}

const fastify = (options) => Fastify(options).post('/double', async ({ body }) => ({ n: body.n * 2 }))
const double = async (request, response) =>
  response.end(JSON.stringify({ n: JSON.parse(Buffer.concat(await request.toArray())).n * 2 }))
const APPS = {
  handler: () => double,
  server: () => createServer(double),
  fastify,
  'fastify with HTTP/2': () => fastify({ http2: true }),
  express: () =>
    express().post('/double', express.json(), ({ body }, response) => response.json({ n: body.n * 2 })),
  koa: () =>
    new Koa().use(async (context) => {
      context.body = { n: JSON.parse(Buffer.concat(await context.req.toArray())).n * 2 }
    }),
}

for (const [name, build] of Object.entries(APPS)) {
  t.test(`${name}: inject, then fetch, then check after stop`, async (t) => {
    const app = build()
    const { inject, fetch, stop } = await wrapped(t, app)
    t.strictSame((await inject({ url: '/double', payload: { n: 2 } })).json(), { n: 4 })
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"n":3}' }
    t.strictSame(await (await fetch('/double', init)).json(), { n: 6 })
    await stop()
    const steps = [{ request: { path: '/double', json: { n: 4 } }, expect: { json: { n: 8 } } }]
    t.equal((await check({ steps }, app)).passed, true)
  })
}

t.test('inject sends what it is given, and uses no socket', async (t) => {
  const { inject, fetch } = await wrapped(t, echo)
  const sent = { method: 'put', url: '/a?x=1', query: { y: ['b c', 2] }, headers: { 'x-n': 1 }, payload: 'é' }
  const seen = (await inject(sent)).json()
  t.hasStrict(seen, { method: 'PUT', url: '/a?x=1&y=b%20c&y=2', headers: { 'x-n': '1' }, body: 'é' })
  t.equal(seen.port, undefined)
  t.type((await (await fetch('/')).json()).port, 'number')
  await t.rejects(inject({ path: '/' }), /"path" is not an option/)
  await t.rejects(inject('http://a.test/'), /is not a path/)
  await t.rejects(startApp({}), /not a request handler/)
})

t.test('inject gives up on a body without end', async (t) => {
  const chunk = Buffer.alloc(2 ** 20)
  const { inject } = await wrapped(t, (_request, response) => {
    response.on('drain', () => response.write(chunk)).write(chunk)
  })
  await t.rejects(inject(), /larger than the limit of 64 MiB/)
})

t.test('fetch keeps cookies across redirects, for its own instance', async (t) => {
  const other = await httpServer(t)
  const site = (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://site.test')
    if (pathname === '/') return echo(request, response)
    const cookie = pathname === '/logout' ? 'session=; Max-Age=0' : 'session=abc; HttpOnly'
    const location = pathname === '/loop' ? '/loop' : (searchParams.get('to') ?? '/')
    response.writeHead(Number(searchParams.get('status') ?? 302), { location, 'set-cookie': cookie }).end()
  }
  const [{ fetch, url }, second] = [await wrapped(t, site), await wrapped(t, site)]
  const seen = async (...args) => (await fetch(...args)).json()

  const response = await fetch('/login', { method: 'POST', body: 'x' })
  t.strictSame([response.redirected, response.url], [true, `${url}/`])
  t.hasStrict(await response.json(), { method: 'GET', body: '', headers: { cookie: 'session=abc' } })
  t.hasStrict(await seen('/login?status=307', { method: 'POST', body: 'x' }), { method: 'POST', body: 'x' })
  t.equal((await seen(new Request(url, { headers: { cookie: 'a=1' } }))).headers.cookie, 'a=1; session=abc')
  t.equal((await seen('/', { credentials: 'omit' })).headers.cookie, undefined)
  t.equal((await (await second.fetch('/')).json()).headers.cookie, undefined)
  t.equal((await seen('/logout')).headers.cookie, undefined)

  t.equal((await fetch('/login', { redirect: 'manual' })).status, 302)
  await t.rejects(fetch('/login', { redirect: 'error' }), /redirected/)
  await t.rejects(fetch('/loop'), /more than 20 times/)
  await t.rejects(fetch('/', { signal: AbortSignal.abort() }), { name: 'AbortError' })
  await fetch(`/login?to=${other.url}`, { headers: { authorization: 'Bearer x' } })
  t.equal(other.requests[0].headers.authorization, undefined)
})

t.test('check takes a URL, an instance or a file, and rejects with the report', async (t) => {
  const instance = await wrapped(t, echo)
  const steps = [{ request: { path: '/' } }]
  for (const target of [instance, instance.url, new URL(instance.url)])
    t.ok((await check({ steps }, target)).passed)
  t.ok((await check({ base: instance.url, steps })).passed)
  t.equal((await check(tempFile(t, '\nsteps: [request: {}]'), instance)).steps[0].line, 2)

  let host
  const teapot = (request, response) => {
    host = request.headers.host
    response.writeHead(418).end()
  }
  const error = await check({ steps }, teapot).catch((thrown) => thrown)
  t.ok(error instanceof CheckError)
  t.match(error, { message: /expected {2}a status below 400\n +actual {4}418/, report: { passed: false } })
  await t.rejects(call(`http://${host}`), { code: 'ECONNREFUSED' }, 'the port of the run is freed')
  await t.rejects(check({ steps: [{ requets: {} }] }, echo), /^steps\[0\]\.requets: unknown field/)
})

t.test('inject sends a form as a form, and refuses what JSON would empty', async (t) => {
  const { inject, stop } = await startApp((request, response) => {
    request.pipe(response.setHeader('content-type', request.headers['content-type']))
  })
  t.teardown(stop)
  t.hasStrict(await inject({ payload: new URLSearchParams({ a: '1 2' }) }), {
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: 'a=1+2',
  })
  for (const payload of [new FormData(), new Blob(['a']), new ArrayBuffer(1), Readable.from('a')])
    await t.rejects(inject({ payload }), { message: /^payload: .* use fetch$/ })
})

t.test("check takes a file's URL, as import.meta.url gives it", async (t) => {
  const file = pathToFileURL(tempFile(t, 'steps: [{ request: { path: / }, expect: { body: hi } }]'))
  t.hasStrict(await check(file, (_request, response) => response.end('hi')), { passed: true })
})
