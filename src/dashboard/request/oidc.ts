import * as oauth from 'oauth4webapi'
import { messageOf } from '../../lib/errors.js'
import type { PageSettings } from '../../plugins/ui/ui.js'
import { base, settings } from '../api.js'

const PENDING = 'infrabin.sign-in'
const LOGGING_OUT = 'logging out'
const REDIRECT_URI = `${location.origin}${base}/ui`

export interface Session {
  user: string
  accessToken: string
  idToken: string | undefined
  refreshToken: string | undefined
  expiresAt: number | undefined
  refreshed: boolean
}

/** The provider's own words say more than the library's. */
function explain(error: unknown): never {
  if (error instanceof oauth.ResponseBodyError || error instanceof oauth.AuthorizationResponseError) {
    throw new Error(
      `The provider refused: ${[error.error, error.error_description].filter(Boolean).join(': ')}`,
    )
  }
  if (error instanceof TypeError) {
    throw new Error(
      `The provider gave no answer that the page may read. It must be up, allow the web origin ${location.origin}, and have its token endpoint at the issuer's origin or in OIDC_ORIGINS.`,
    )
  }
  throw new Error(`Sign-in failed: ${messageOf(error)}`)
}

/** The authorization code flow with PKCE, as a public client. Tokens stay in this page's memory. */
class Provider {
  session: Session | undefined
  private readonly client: oauth.Client
  private readonly options: { [oauth.allowInsecureRequests]: boolean }

  constructor(private readonly given: NonNullable<PageSettings['oidc']>) {
    this.client = { client_id: given.client_id }
    this.options = { [oauth.allowInsecureRequests]: given.issuer.startsWith('http:') }
  }

  async signIn(): Promise<void> {
    if (!isSecureContext) throw new Error('PKCE needs the page to be on HTTPS or localhost')
    const url = new URL((await this.discover()).authorization_endpoint ?? '')
    const pending = {
      verifier: oauth.generateRandomCodeVerifier(),
      state: oauth.generateRandomState(),
      nonce: oauth.generateRandomNonce(),
    }
    sessionStorage.setItem(PENDING, JSON.stringify(pending))
    this.go(url, {
      redirect_uri: REDIRECT_URI,
      response_type: 'code',
      scope: [...new Set(['openid', ...this.given.scopes])].join(' '),
      code_challenge: await oauth.calculatePKCECodeChallenge(pending.verifier),
      code_challenge_method: 'S256',
      state: pending.state,
      nonce: pending.nonce,
    })
  }

  /** Finishes a sign-in, if this page load is the return from one. */
  async resume(): Promise<void> {
    const stored = sessionStorage.getItem(PENDING)
    const returned = new URL(location.href)
    if (!stored || !returned.searchParams.has('state')) return
    sessionStorage.removeItem(PENDING)
    history.replaceState(null, '', `${location.pathname}#request`)
    if (stored === LOGGING_OUT) return

    const { verifier, state, nonce } = JSON.parse(stored)
    const server = await this.discover()
    try {
      const parameters = oauth.validateAuthResponse(server, this.client, returned, state)
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        this.client,
        oauth.None(),
        parameters,
        REDIRECT_URI,
        verifier,
        this.options,
      )
      this.keep(
        await oauth.processAuthorizationCodeResponse(server, this.client, response, { expectedNonce: nonce }),
      )
    } catch (error) {
      explain(error)
    }
  }

  async refresh(): Promise<void> {
    const server = await this.discover()
    await oauth
      .refreshTokenGrantRequest(
        server,
        this.client,
        oauth.None(),
        this.session?.refreshToken ?? '',
        this.options,
      )
      .then((response) => oauth.processRefreshTokenResponse(server, this.client, response))
      .then((tokens) => this.keep(tokens), explain)
  }

  async logOut(): Promise<void> {
    const hint = this.session?.idToken ?? ''
    this.session = undefined
    const endpoint = (await this.discover()).end_session_endpoint
    if (!endpoint) return
    sessionStorage.setItem(PENDING, LOGGING_OUT)
    const state = oauth.generateRandomState()
    this.go(new URL(endpoint), { id_token_hint: hint, post_logout_redirect_uri: REDIRECT_URI, state })
  }

  private discover(): Promise<oauth.AuthorizationServer> {
    const issuer = new URL(this.given.issuer)
    return oauth
      .discoveryRequest(issuer, this.options)
      .then((response) => oauth.processDiscoveryResponse(issuer, response))
      .catch(explain)
  }

  private go(url: URL, parameters: Record<string, string>): void {
    if (!/^https?:$/.test(url.protocol))
      throw new Error(`The provider named an endpoint that is not a web address: ${url}`)
    for (const [name, value] of Object.entries({ client_id: this.client.client_id, ...parameters }))
      url.searchParams.set(name, value)
    location.assign(url)
  }

  private keep(tokens: oauth.TokenEndpointResponse): void {
    const claims = oauth.getValidatedIdTokenClaims(tokens)
    this.session = {
      user: String(claims?.preferred_username ?? claims?.email ?? claims?.sub ?? this.session?.user),
      accessToken: tokens.access_token,
      refreshed: this.session !== undefined,
      idToken: tokens.id_token ?? this.session?.idToken,
      refreshToken: tokens.refresh_token ?? this.session?.refreshToken,
      expiresAt: tokens.expires_in === undefined ? undefined : Date.now() + tokens.expires_in * 1000,
    }
  }
}

export const provider = settings.oidc ? new Provider(settings.oidc) : undefined

/** Started as the page loads, so that the view is the right one and the code leaves the address at once. */
export const returning = provider?.resume()
returning?.catch(() => {})
