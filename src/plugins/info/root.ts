import type { IncomingHttpHeaders } from 'node:http'
import type { Routes } from '../../core/types.js'
import { RELEASE } from '../../lib/package.js'

/** Java's built-in client asks for HTML by default, and must still get the JSON. */
function wantsPage({ accept = '', 'user-agent': agent = '' }: IncomingHttpHeaders): boolean {
  return accept.startsWith('text/html') && !agent.startsWith('Java/')
}

export const root: Routes = (app) => {
  const { hostname, version, instance, pod, namespace, ip, node, zone, startedAt } = app.identity
  const started = performance.now()
  const startedAtText = startedAt.toISOString()

  app.get(
    '/',
    {
      config: { access: 'open' },
      schema: {
        summary: 'Who is answering: pod, version, node, zone and uptime. A browser is sent to the dashboard',
      },
    },
    (request, reply) => {
      reply.header('vary', 'accept')
      if (app.dashboardPath && wantsPage(request.headers)) return void reply.redirect(app.dashboardPath)
      reply.send({
        hostname,
        message: 'infrabin is running',
        version,
        instance,
        pod,
        namespace,
        ip,
        node,
        zone,
        started_at: startedAtText,
        uptime_ms: Math.round(performance.now() - started),
        release: RELEASE,
      })
    },
  )
}
