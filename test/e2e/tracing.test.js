import t from 'tap'
import { otlpReceiver, outline } from '../support/otlp-receiver.js'
import { serveProcess } from '../support/process.js'

t.test('a three-hop chain across four processes is one connected trace, flushed by SIGTERM', async (t) => {
  const receiver = await otlpReceiver(t)
  const pods = await Promise.all(
    ['a', 'b', 'c', 'd'].map((name) =>
      serveProcess(t, { ...receiver.env, OTEL_SERVICE_NAME: name, OTEL_BSP_SCHEDULE_DELAY: '3600000' }),
    ),
  )
  const [a, ...hops] = pods
  t.equal((await a.post('/chain', { hops: hops.map(({ url }) => url), timeout: 60 })).json.status, 'ok')
  t.strictSame(receiver.spans(), [])

  for (const { child } of pods) child.kill('SIGTERM')
  for (const { exited } of pods) t.equal((await exited).code, 0)
  const spans = receiver.spans()
  t.strictSame(outline(spans), [
    'a server POST /chain',
    ' a client POST',
    '  b server POST /chain',
    '   b client POST',
    '    c server POST /chain',
    '     c client GET',
    '      d server GET /',
  ])
  t.strictSame([spans.length, new Set(spans.map(({ traceId }) => traceId)).size], [7, 1])
})
