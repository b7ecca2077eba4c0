import { createHash, randomBytes } from 'node:crypto'
import t from 'tap'
import { rawCall, rawSocket } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const digest = (body) => ({ bytes: body.length, sha256: createHash('sha256').update(body).digest('hex') })

t.test('counts and hashes a body beyond MAX_BODY_SIZE, however it is framed', async (t) => {
  const { request, ports } = await serve(t, { MAX_BODY_SIZE: '1KiB', H2C_PORT: '0' })
  const body = randomBytes(3_000_000)
  t.hasStrict((await request('/upload', { method: 'PUT', body })).json, digest(body))
  t.hasStrict(
    (await request('/upload', { body, headers: { 'transfer-encoding': 'chunked' } })).json,
    digest(body),
  )
  t.hasStrict((await request('/upload')).json, digest(''))
  const { call } = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  t.hasStrict(JSON.parse((await call('/upload', { body })).text), digest(body))
  t.hasStrict(JSON.parse((await call('/delay/10ms/upload')).text), digest(''))
})

t.test('a body that stalls gets a 408 that says how far it came', async (t) => {
  const { port } = await serve(t, { BODY_TIMEOUT: '100ms' })
  t.match(await rawCall(port, 'PUT /upload HTTP/1.1\r\nContent-Length: 10\r\n\r\nabc'), {
    status: 408,
    body: /BODY_TIMEOUT\); 3 bytes came/,
  })
})

t.test('a client that leaves midway is counted as 499', async (t) => {
  const { port, app, logged } = await serve(t)
  const socket = await rawSocket(port)
  socket.write('PUT /upload HTTP/1.1\r\nContent-Length: 10\r\n\r\nabc')
  await until(() => app.metrics.inFlight === 1)
  socket.resetAndDestroy()
  t.ok(await logged({ path: '/upload', status: 499 }))
})
