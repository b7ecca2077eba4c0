import { gunzipSync } from 'node:zlib'
import { trace } from '@opentelemetry/api'
import fc from 'fast-check'
import t from 'tap'
import { parseKeyValues } from '../../../dist/plugins/tracing/index.js'
import { tempFile } from '../../support/files.js'
import { otlpReceiver, outline } from '../../support/otlp-receiver.js'
import { serveProcess } from '../../support/process.js'
import { holds, neverCrashes } from '../../support/properties.js'
import { CLOSED_PORT, httpServer, tcpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const [TRACE, SPAN] = ['ab'.repeat(16), 'cd'.repeat(8)]

async function traced(t, env) {
  const receiver = await otlpReceiver(t)
  return { receiver, ...(await serve(t, { ...receiver.env, ...env })) }
}

async function firstExport(pod, receiver) {
  await pod.request('/')
  return until(() => receiver.requests[0], 'an export')
}

// Alone, because it changes the process's environment.
await t.test('an infrabin inside another program takes nothing from its environment', async (t) => {
  const around = { OTEL_EXPORTER_OTLP_HEADERS: 'x-key=hunter2', OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT: '1' }
  const real = Object.assign(process.env, around)
  t.teardown(() => {
    for (const name of Object.keys(around)) delete real[name]
  })
  const receiver = await otlpReceiver(t)
  const { headers } = await firstExport(await serve(t, receiver.env), receiver)
  t.equal(headers['x-key'], undefined)
  t.equal(receiver.spans()[0].droppedAttributesCount, 0)
  t.ok(process.env === real, 'and leaves it as it was')
})

// Alone, because it must see the request in flight.
await t.test('shutdown flushes the spans of requests that end during the drain', async (t) => {
  const { receiver, request, service, app } = await traced(t, { OTEL_BSP_SCHEDULE_DELAY: '3600000' })
  const slow = request('/delay/0.5')
  await until(() => app.metrics.inFlight === 1)
  await service.stop()
  t.equal((await slow).status, 200)
  t.match(await receiver.received(1), [{ attributes: { 'url.path': '/delay/0.5' } }])
})

// Some of these mostly wait, and others run meanwhile.
t.jobs = 2

t.test('a receiver that refuses or hangs is logged, and stops nothing', async (t) => {
  let status = 400
  const picky = await httpServer(t, (_request, response) => response.writeHead(status).end())
  const pod = await serve(t, {
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${picky.url}/in`,
    OTEL_BSP_SCHEDULE_DELAY: '10',
  })
  await pod.request('/')
  t.match(await pod.logged(/spans are being lost: .*\/in: Bad Request/), { level: 'warn' })
  t.hasStrict(picky.requests[0], { url: '/in', headers: { 'content-type': 'application/x-protobuf' } })
  status = 200
  await pod.request('/')
  await pod.logged(/spans reach .* again/)

  const silent = await tcpServer(t)
  const stuck = await serve(t, { OTEL_EXPORTER_OTLP_ENDPOINT: `http://${silent.address}` })
  t.equal((await stuck.request('/')).status, 200)
  await stuck.service.stop()
  await stuck.logged(/last spans are lost/)
})

t.test("a request's span names its route, its pod and its outcome", async (t) => {
  const { request, receiver, logged } = await traced(t, {
    POD_NAME: 'a',
    APP_VERSION: 'v2',
    OTEL_RESOURCE_ATTRIBUTES: 'team=net%2Cops, service.name=loses',
    OTEL_SERVICE_NAME: 'front',
    OTEL_EXPORTER_OTLP_HEADERS: 'x-key=a%20b==',
  })
  for (const path of ['/healthcheck/readiness', '/metrics', '/status/503?token=hunter2', '/nowhere'])
    await request(path)
  const spans = await receiver.received(2)
  t.hasStrict(spans, [
    {
      name: 'GET /status/:code',
      kind: 'server',
      failed: true,
      attributes: { 'url.path': '/status/503', 'http.response.status_code': 503 },
      resource: { 'service.name': 'front', 'service.version': 'v2', 'k8s.pod.name': 'a', team: 'net,ops' },
    },
    { name: 'GET', failed: false },
  ])
  t.notMatch(JSON.stringify(spans), /hunter2/)
  t.hasStrict(receiver.requests[0], { url: '/v1/traces', headers: { 'x-key': 'a b==' } })
  await logged({ trace_id: spans[0].traceId, status: 503 })
  t.notOk(trace.getTracer('host').startSpan('x').isRecording(), 'nothing is registered globally')
})

t.test('requests at once, on apps in one process, keep their own traces', async (t) => {
  const { receiver, post } = await traced(t, { OTEL_SERVICE_NAME: 'a' })
  const b = await serve(t, { ...receiver.env, OTEL_SERVICE_NAME: 'b' })
  const parents = ['1', '2', '3'].map((digit) => digit.repeat(16))
  await Promise.all(
    parents.map((id) =>
      post(
        '/chain',
        { hops: [`${b.url}/delay/0.1`], timeout: 60 },
        { headers: { traceparent: `00-${id}${id}-${id}-01` } },
      ),
    ),
  )
  const spans = await receiver.received(9)
  for (const id of parents) {
    const own = spans.filter(({ traceId }) => traceId === id + id)
    t.match(outline(own, id), ['a server POST /chain', ' a client GET', /^ {2}b server GET \/delay/])
  }
})

t.test('B3 is continued, and passed on in the form that it came in', async (t) => {
  const { receiver, post } = await traced(t)
  const web = await httpServer(t)
  const short = TRACE.slice(16)
  await post('/chain', { hops: [web.url] }, { headers: { b3: `${TRACE}-${SPAN}-1` } })
  const multiple = { 'x-b3-traceid': short, 'x-b3-spanid': SPAN, 'x-b3-parentspanid': SPAN }
  await post('/chain', { hops: [web.url] }, { headers: multiple })
  const spans = await receiver.received(4)
  const [first, second] = spans.filter(({ kind }) => kind === 'client')
  t.equal(outline(spans, SPAN).length, 4)
  t.hasStrict(web.requests[0].headers, {
    b3: `${TRACE}-${first.spanId}-1`,
    traceparent: `00-${TRACE}-${first.spanId}-01`,
  })
  t.hasStrict(web.requests[1].headers, {
    'x-b3-traceid': short,
    'x-b3-spanid': second.spanId,
    'x-b3-sampled': '1',
  })
  t.notOk(web.requests[1].headers['x-b3-parentspanid'])
})

t.test(
  'an unsampled trace is passed on unrecorded, and a context that the caller wrote is kept',
  async (t) => {
    const { receiver, post, service } = await traced(t)
    const web = await httpServer(t)
    const headers = { traceparent: `00-${TRACE}-${SPAN}-00`, tracestate: 'k=v' }
    await post('/proxy', [{ url: web.url }], { headers })
    await post('/proxy', [{ url: web.url, headers: { traceparent: 'on purpose' } }], { headers })
    await service.stop()
    t.match(web.requests[0].headers, { traceparent: new RegExp(`^00-${TRACE}-.{16}-00$`), tracestate: 'k=v' })
    t.equal(web.requests[1].headers.traceparent, 'on purpose')
    t.strictSame(receiver.spans(), [])
  },
)

t.test("a call's span fails with the call, but not for a body left unread", async (t) => {
  const { receiver, post } = await traced(t)
  const web = await httpServer(t, ({ url }, response) =>
    response.write('more than four bytes', () => url === '/cut' && response.destroy()),
  )
  const dead = `http://127.0.0.1:${CLOSED_PORT}/`
  await post('/proxy', [
    { url: `http://u:hunter2@${web.address}/head?key=hunter2` },
    { url: `${web.url}/part`, max_body: 4 },
    { url: `${web.url}/cut`, body: true },
    { url: dead },
  ])
  const calls = (await receiver.received(5)).filter(({ kind }) => kind === 'client')
  t.strictSame(
    Object.fromEntries(calls.map(({ attributes }) => [attributes['url.full'], attributes['error.type']])),
    {
      [`${web.url}/head`]: undefined,
      [`${web.url}/part`]: undefined,
      [`${web.url}/cut`]: 'ECONNRESET',
      [dead]: 'ECONNREFUSED',
    },
  )
})

t.test('an injected fault and a client that leaves show in the span', async (t) => {
  const { receiver, request, app } = await traced(t, {
    FAULTS: '[{"match":{"path":"/headers"},"status":500}]',
  })
  await request('/headers')
  const leave = new AbortController()
  await until(() => app.metrics.inFlight === 0)
  const asked = request('/delay/100', { signal: leave.signal })
  await until(() => app.metrics.inFlight === 1)
  leave.abort()
  await t.rejects(asked)
  t.strictSame(
    (await receiver.received(2)).map(({ attributes }) => attributes['error.type']),
    ['500', 'client_left'],
  )
})

t.test('tracing can be switched off, or sampled down to nothing', async (t) => {
  for (const env of [
    { OTEL_SDK_DISABLED: 'true' },
    { OTEL_TRACES_EXPORTER: 'none' },
    { OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0' },
  ]) {
    const { request, service, receiver } = await traced(t, env)
    await request('/')
    await service.stop()
    t.strictSame(receiver.spans(), [], JSON.stringify(env))
  }
})

t.test(
  'a bad variable is a warning that shows no key, and then the default holds or tracing is off',
  async (t) => {
    for (const [env, warning, spans] of [
      [{ OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }, /^tracing is off: OTEL_EXPORTER_OTLP_PROTOCOL: .*4318/, 0],
      [
        { OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'collector:4318' },
        /ENDPOINT is ignored, and tracing is off/,
        0,
      ],
      [{ OTEL_TRACES_SAMPLER: 'xray', OTEL_SDK_DISABLED: 'true' }, /^OTEL_TRACES_SAMPLER is ignored/, 0],
      [{ OTEL_TRACES_SAMPLER: 'xray' }, /^OTEL_TRACES_SAMPLER is ignored: "xray"/, 1],
      [{ OTEL_TRACES_EXPORTER: 'console' }, /^OTEL_TRACES_EXPORTER is ignored/, 1],
      [
        { OTEL_SDK_DISABLED: 'maybe', OTEL_TRACES_EXPORTER: 'console, otlp' },
        /^OTEL_SDK_DISABLED is ignored/,
        1,
      ],
      [
        { OTEL_EXPORTER_OTLP_HEADERS: 'Authorization: Basic hunter2=' },
        /^OTEL_EXPORTER_OTLP_HEADERS is ignored/,
        1,
      ],
      [{ OTEL_RESOURCE_ATTRIBUTES: 'a=1,b' }, /^OTEL_RESOURCE_ATTRIBUTES is ignored: entry 2/, 1],
      [
        { OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: 'a=b' },
        /^OTEL_TRACES_SAMPLER_ARG is ignored/,
        1,
      ],
    ]) {
      const { request, service, receiver, logged, logs } = await traced(t, env)
      t.equal((await logged(warning)).level, 'warn')
      await request('/')
      await service.stop()
      t.equal(receiver.spans().length, spans, JSON.stringify(env))
      t.notMatch(JSON.stringify(logs), /hunter2/)
    }
  },
)

t.test("nor do the SDK's own variables stop the start", async (t) => {
  const names = ['TIMEOUT', 'COMPRESSION', 'CERTIFICATE', 'CLIENT_KEY'].map(
    (name) => `OTEL_EXPORTER_OTLP_${name}`,
  )
  names.push('OTEL_BSP_MAX_QUEUE_SIZE', 'OTEL_BSP_MAX_EXPORT_BATCH_SIZE', 'OTEL_BSP_EXPORT_TIMEOUT')
  for (const value of ['-1', '0', 'x']) {
    const { request, service } = await traced(t, Object.fromEntries(names.map((name) => [name, value])))
    t.equal((await request('/')).status, 200)
    await service.stop()
  }
})

t.test('a B3 decision without ids is followed, and it and the debug flag are passed on', async (t) => {
  const never = { OTEL_TRACES_SAMPLER: 'parentbased_always_off' }
  const ids = { 'x-b3-traceid': TRACE, 'x-b3-spanid': SPAN }
  for (const [env, headers, sent, spans] of [
    [{}, { b3: '0' }, { b3: /-0$/, traceparent: /-00$/ }, 0],
    [{}, { 'x-b3-sampled': '0' }, { 'x-b3-sampled': '0' }, 0],
    [never, { b3: 'd' }, { b3: /-d$/, traceparent: /-01$/ }, 2],
    [never, { b3: `${TRACE}-${SPAN}-d` }, { b3: /-d$/ }, 2],
    [never, { ...ids, 'x-b3-flags': '1' }, { 'x-b3-flags': '1', 'x-b3-sampled': undefined }, 2],
  ]) {
    const [{ receiver, post, service }, web] = [await traced(t, env), await httpServer(t)]
    await post('/chain', { hops: [web.url] }, { headers })
    await service.stop()
    t.match(web.requests[0].headers, sent)
    t.equal(receiver.spans().length, spans, JSON.stringify(headers))
  }
})

t.test('lists of keys and values', async (t) => {
  neverCrashes(t, 'are read or refused', fc.string({ unit: fc.constantFrom(...'a=,% 2é') }), parseKeyValues)
  holds(
    t,
    'keep any escaped text',
    fc.tuple(fc.string({ minLength: 1 }), fc.string({ unit: 'grapheme' })),
    ([name, value]) => {
      const [entry] = Object.entries(
        parseKeyValues(` ${encodeURIComponent(name)} = ${encodeURIComponent(value)},`),
      )
      return entry[0] === name && entry[1] === value
    },
  )
})

t.test("the SDK's own variables work in --env-file, and a flag replaces a variable", async (t) => {
  const receiver = await otlpReceiver(t)
  const file = tempFile(t, 'OTEL_EXPORTER_OTLP_COMPRESSION=gzip\n')
  const env = { ...receiver.env, OTEL_EXPORTER_OTLP_HEADERS: 'x-old=1' }
  const pod = await serveProcess(t, env, ['--env-file', file, '--otel-exporter-otlp-headers', 'x-new=2'])
  const { headers, body } = await firstExport(pod, receiver)
  t.strictSame([headers['x-old'], headers['x-new'], headers['content-encoding']], [undefined, '2', 'gzip'])
  t.match(String(gunzipSync(body)), /"name":"GET \/"/)
})
