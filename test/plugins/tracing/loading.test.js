import { createRequire } from 'node:module'
import t from 'tap'
import { otlpReceiver } from '../../support/otlp-receiver.js'
import { serve } from '../../support/service.js'

const loaded = (name) => Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes(name))

t.test('OpenTelemetry is loaded only when it is configured', async (t) => {
  const { app } = await serve(t)
  t.strictSame(
    [loaded('sdk-trace-base'), app.hasPlugin('tracing'), app.hasPlugin('consul')],
    [false, false, false],
  )
  await serve(t, (await otlpReceiver(t)).env)
  t.strictSame([loaded('sdk-trace-base'), loaded('exporter-trace-otlp-proto')], [true, false])
})
