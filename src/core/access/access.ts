import type { FastifyReply, FastifyRequest } from 'fastify'
import { fromSetting, HttpError } from '../errors.js'
import { clientSignal } from '../http/replies.js'
import { readTextFile } from '../text.js'
import type { App } from '../types.js'
import { watchFiles } from '../watched-files.js'
import { parseAuthorization } from './authorization.js'
import { crossSiteEvidence } from './cross-site.js'
import { parseHtpasswd } from './htpasswd.js'
import { sameSecret } from './same-secret.js'
import { Users } from './users.js'

type Scheme = 'bearer' | 'basic'

const CHALLENGES = { bearer: 'Bearer realm="infrabin"', basic: 'Basic realm="infrabin", charset="UTF-8"' }
const WANTED = { bearer: 'the bearer token in AUTH_TOKEN', basic: 'a user and password from HTPASSWD_PATH' }

/** The one check of who may call a control route. */
export class Access {
  /** The kinds of credentials that are set; empty when control routes are open. */
  readonly schemes: Scheme[] = []
  private users: Users | undefined
  private readonly token: string | undefined

  constructor(app: App) {
    const { AUTH_TOKEN, HTPASSWD_PATH } = app.config
    this.token = AUTH_TOKEN
    if (AUTH_TOKEN !== undefined) this.schemes.push('bearer')
    if (HTPASSWD_PATH === undefined) return

    this.schemes.push('basic')
    const load = (): void => {
      this.users = new Users(parseHtpasswd(readTextFile(HTPASSWD_PATH)))
    }
    fromSetting('HTPASSWD_PATH', load)
    const unwatch = watchFiles('HTPASSWD_PATH', [HTPASSWD_PATH], app.logger, load)
    app.addHook('onClose', async () => unwatch())
  }

  /** Throws 403 for another site's page, and 401 without good credentials. */
  async guard(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const evidence = crossSiteEvidence(request.headers)
    if (evidence) {
      throw new HttpError(
        403,
        `control routes refuse requests from another site's page (${evidence}); use curl, or type the URL`,
      )
    }
    await this.authenticate(request, reply)
  }

  /** Throws 401 unless the request has good credentials, or none are set. */
  async authenticate(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    if (this.schemes.length === 0) return
    const { authorization } = request.headers
    const given = parseAuthorization(authorization)
    if (given?.scheme === 'bearer' && this.token !== undefined && sameSecret(given.token, this.token)) return
    if (
      given?.scheme === 'basic' &&
      (await this.users?.accepts(given.user, given.password, clientSignal(reply)))
    )
      return

    reply.header(
      'www-authenticate',
      this.schemes.map((scheme) => CHALLENGES[scheme]),
    )
    const problem = authorization === undefined ? 'this route needs credentials' : 'the credentials are wrong'
    throw new HttpError(401, `${problem}: send ${this.schemes.map((scheme) => WANTED[scheme]).join(', or ')}`)
  }
}

/** The check is a hook of the route itself, so no spelling of a URL, prefix or listener gets around it. */
export function registerAccess(app: App): void {
  const access = new Access(app)
  app.decorate('access', access)
  app.addHook('onRoute', (route) => {
    if (route.config?.access !== 'control') return
    const guard = (request: FastifyRequest, reply: FastifyReply): Promise<void> =>
      access.guard(request, reply)
    route.onRequest = [guard, route.onRequest ?? []].flat()
  })
}
