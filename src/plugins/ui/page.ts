import { withCompression } from '../../core/response/compression.js'
import type { Routes } from '../../core/types.js'
import { RELEASE } from '../../lib/package.js'
import { Content } from '../../lib/schemas.js'
import { buildPage, type Page } from './document.js'
import type { PageSettings } from './page-settings.js'

export const page: Routes = async (app, { config }) => {
  const { OIDC_ISSUER: issuer, OIDC_CLIENT_ID, OIDC_SCOPES, OIDC_ORIGINS } = config
  const settings: PageSettings = {
    pod: app.identity.pod,
    release: RELEASE,
    schemes: app.access.schemes,
    disabled_groups: config.DISABLED_GROUPS,
    oidc: issuer ? { issuer, client_id: OIDC_CLIENT_ID, scopes: OIDC_SCOPES } : null,
  }
  let built: Page | undefined

  await withCompression(app, (scope) =>
    scope.get(
      '/ui',
      {
        config: { access: 'open', operational: true },
        schema: { summary: 'The dashboard', response: { 200: Content('text/html', 'The whole page') } },
      },
      async (_request, reply) => {
        built ??= await buildPage(settings, issuer ? [issuer, ...OIDC_ORIGINS] : [])
        reply.type('text/html; charset=utf-8').headers({
          'content-security-policy': built.policy,
          'x-content-type-options': 'nosniff',
          // After a sign-in, the URL holds the provider's code.
          'referrer-policy': 'same-origin',
          'cache-control': 'no-cache',
        })
        return built.html
      },
    ),
  )

  if (app.routeTable.serves('/ui')) app.decorate('dashboardPath', `${config.BASE_PATH}/ui`)
}
