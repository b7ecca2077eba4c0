import { AsyncLocalStorage } from 'node:async_hooks'
import { BatchSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { group } from '../../core/routes/table.js'
import type { Routes } from '../../core/types.js'
import { onAbort, withDeadline } from '../../lib/deadline.js'
import { formatDuration } from '../../lib/durations.js'
import { RELEASE } from '../../lib/package.js'
import { traceCalls } from './client-spans.js'
import { createExporter } from './exporter.js'
import { createProvider } from './provider.js'
import { withSdkEnvironment } from './sdk-environment.js'
import { type Serving, traceRequests } from './server-spans.js'

/** A receiver that is down must not hold the pod until the kubelet kills it. */
const LAST_FLUSH_MS = 3000

const tracing: Routes = async (app, { config }) => {
  const exporter = await createExporter(app)
  const { processor, tracer } = withSdkEnvironment(config, () => {
    const processor = new BatchSpanProcessor(exporter, {
      scheduledDelayMillis: config.OTEL_BSP_SCHEDULE_DELAY,
    })
    return { processor, tracer: createProvider(app, processor).getTracer('infrabin', RELEASE) }
  })
  const current = new AsyncLocalStorage<Serving | undefined>()
  traceRequests(app, tracer, current)
  app.outbound.interceptor = traceCalls(tracer, current)

  // The exporter has logged any failure.
  const ignore = (): void => {}
  // A sidecar that carries the spans may be gone by the end of the drain.
  app.lifecycle.on('terminating', () => void processor.forceFlush().catch(ignore))
  app.addHook('onClose', async () => {
    current.disable()
    const late = await withDeadline(LAST_FLUSH_MS, undefined, (signal) =>
      Promise.race([
        processor.shutdown().catch(ignore),
        new Promise((resolve) => onAbort(signal, () => resolve(true))),
      ]),
    )
    if (late)
      app.log.warn(
        `the last spans are lost: the receiver did not take them within ${formatDuration(LAST_FLUSH_MS)}`,
      )
  })
}

export default group('tracing', [tracing])
