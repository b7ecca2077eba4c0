import { once } from 'node:events'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { loadConfig } from '../../dist/config/load.js'
import { createCore } from '../../dist/core/core.js'
import { SAFE_ENV } from '../support/environment.js'
import { serve, serveRoutes } from '../support/service.js'

const config = { access: 'open' }

t.test("Fastify's usual habits work", async (t) => {
  const { app, request, post, logged } = await serveRoutes(t, (app) => {
    app.get('/logs', { config }, async (request) => {
      request.log.warn('from the request')
      app.log.info('from the app')
      return 'logged'
    })
    app.get('/ends', { config }, ({ raw }) => once(raw.resume(), 'end').then(() => 'ended'))
    app.addSchema({ $id: 'item', type: 'object', required: ['id'] })
    const schema = { body: { $ref: 'item#' }, response: { 200: { $ref: 'item#' } } }
    app.post('/items', { config, schema }, ({ body }) => body)
    app.route({ method: 'PURGE', url: '/cache', config, handler: ({ method }) => method })
  })
  await request('/logs', { headers: { 'x-request-id': 'r1' } })
  t.hasStrict(await logged(/from the request/), { level: 'warn', request_id: 'r1' })
  t.hasStrict(await logged(/from the app/), { level: 'info', pod: app.identity.pod })
  t.equal((await request('/ends')).text, 'ended')
  t.strictSame((await post('/items', { id: 7 })).json, { id: 7 })
  t.strictSame((await post('/items', {})).json, { message: 'id: is required' })
  t.equal((await request('/cache', { method: 'PURGE' })).text, 'PURGE')
  t.equal((await request('/cache', { method: 'LINK' })).status, 404)
  t.strictSame((await app.inject({ method: 'POST', url: '/items', payload: { id: 8 } })).json(), { id: 8 })
})

t.test('what would not work fails at start-up, with the reason', async (t) => {
  const app = await createCore(loadConfig(SAFE_ENV), {})
  t.teardown(() => app.close())
  t.throws(() => app.get('/careless', () => 'x'), /must declare config.access/)
  t.throws(
    () => app.post('/careless', { config }, ({ body }) => body),
    /request.body undefined; give it schema.body/,
  )
  t.throws(() => app.addContentTypeParser('text/csv', () => {}), /never run here.*readBody/)
})

t.test(
  'the dashboard, the OpenAPI document and the metrics are compressed when asked, and no other',
  async (t) => {
    const { request } = await serve(t)
    const asking = { headers: { 'accept-encoding': 'gzip' } }
    for (const [path, content] of [
      ['/ui', /<title>infrabin/],
      ['/openapi.json', /"openapi":"3.1.0"/],
      ['/metrics', /^infrabin_build_info/m],
    ]) {
      const { headers, body } = await request(path, asking)
      t.strictSame([headers['content-encoding'], headers.vary], ['gzip', 'accept-encoding'], path)
      t.match(String(gunzipSync(body)), content)
      t.match((await request(path)).text, content)
    }
    for (const path of ['/echo', '/mirror', '/api/echo', '/bytes/5000']) {
      const { status, headers } = await request(path, { ...asking, json: { text: 'x'.repeat(5000) } })
      t.strictSame([status, headers['content-encoding']], [200, undefined], path)
    }
  },
)
