import t from 'tap'
import { call, rawCall } from '../../support/client.js'
import { follow, grpcClients, grpcFrame, unary } from '../../support/grpc.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

async function start(t, env) {
  const pod = await serve(t, { GRPC_PORT: '0', ...env })
  return { ...pod, ...grpcClients(t, pod.ports.grpc) }
}

t.test('Check follows the switches, and faults spare it', async (t) => {
  const { health, post, app, logs, logged } = await start(t)
  const check = async (service) => (await unary(health, 'Check', { service })).answers[0].status
  const all = () => Promise.all(['', 'liveness', 'readiness'].map(check))
  await post('/faults', { status: 503 })
  t.strictSame(await all(), ['SERVING', 'SERVING', 'SERVING'])
  t.match(app.probes.liveness.lastPoll, { address: '127.0.0.1', userAgent: /grpc/ })
  await post('/healthcheck/readiness/fail')
  t.strictSame(await all(), ['NOT_SERVING', 'SERVING', 'NOT_SERVING'])
  await post('/healthcheck/readiness/pass')
  await post('/healthcheck/liveness/fail')
  t.strictSame(await all(), ['NOT_SERVING', 'NOT_SERVING', 'SERVING'])
  t.match(await unary(health, 'Check', { service: 'constructor' }), {
    code: 'NOT_FOUND',
    details: /"readiness"/,
  })
  await logged({ code: 'NOT_FOUND' })
  t.equal(logs.filter(({ code }) => code === 'OK').length, 4, 'only failing checks are logged')
})

t.test('Watch sends each change, and says NOT_SERVING before a drain ends it', async (t) => {
  const { health, post, metric, service } = await start(t, { SHUTDOWN_TIMEOUT: '1h' })
  const watch = (name) => follow(() => health.Watch({ service: name }))
  const [ready, unknown, leaver] = [watch('readiness'), watch('other'), watch('liveness')]
  await until(() => [ready, unknown, leaver].every(({ answers }) => answers.length === 1))
  leaver.call.cancel()
  await until(async () => (await metric('infrabin_grpc_requests_in_flight')) === 2)

  await post('/healthcheck/readiness/fail')
  await until(() => ready.answers.length === 2)
  await post('/healthcheck/readiness/pass')
  await until(() => ready.answers.length === 3)
  await service.stop()
  const { code, answers } = await ready.ended
  t.equal(code, 'UNAVAILABLE')
  t.strictSame(
    answers.map(({ status }) => status),
    ['SERVING', 'NOT_SERVING', 'SERVING', 'NOT_SERVING'],
  )
  t.strictSame((await unknown.ended).answers, [{ status: 'SERVICE_UNKNOWN' }])
})

t.test('DISABLED_GROUPS removes the services of those groups', async (t) => {
  const { health, echo } = await start(t, { DISABLED_GROUPS: 'probes,mirror' })
  t.equal((await unary(health, 'Check', {})).code, 'UNIMPLEMENTED')
  t.equal((await unary(echo, 'Unary', {})).code, 'UNIMPLEMENTED')
  t.equal((await unary((await start(t, { DISABLED_GROUPS: 'chaos' })).echo, 'Unary', {})).code, 'OK')
})

t.test('HTTP/1.1 is told what the port speaks', async (t) => {
  const { ports } = await start(t)
  t.match(await rawCall(ports.grpc, 'GET / HTTP/1.1\r\n\r\n'), { status: 400, body: /GRPC_PORT speaks gRPC/ })
})

t.test('List gives every service at once', async (t) => {
  const { health, post } = await start(t)
  await post('/healthcheck/readiness/fail')
  const [up, down] = [{ status: 'SERVING' }, { status: 'NOT_SERVING' }]
  t.strictSame((await unary(health, 'List', {})).answers, [
    { statuses: { '': down, liveness: up, readiness: down, startup: up, 'infrabin.v1.Echo': down } },
  ])
})

t.test('GRPC_TLS shares a self-signed certificate with HTTPS, and explains other protocols', async (t) => {
  const { ports, logs, logged } = await serve(t, { GRPC_PORT: '0', GRPC_TLS: 'true', HTTPS_PORT: '0' })
  const any = { rejectUnauthorized: false }
  const headers = { 'content-type': 'application/grpc' }
  const { call: send } = http2Client(t, `https://127.0.0.1:${ports.grpc}`, any)
  const { body } = await send('/grpc.health.v1.Health/Check', { body: grpcFrame(Buffer.alloc(0)), headers })
  t.strictSame(body, grpcFrame(Buffer.from([8, 1])), 'SERVING')
  t.match(await call(`https://127.0.0.1:${ports.grpc}`, any), { status: 400, text: /speaks gRPC/ })
  t.match(await rawCall(ports.grpc, 'GET / HTTP/1.1\r\n\r\n'), { status: 400, body: /GRPC_TLS is on/ })
  const { sha256 } = await logged(/gRPC serves/)
  t.equal(logs.filter((line) => line.sha256 === sha256).length, 2)
})
