import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import { clock } from '../format.js'
import { useAction } from '../hooks.js'
import { Badge, Card, Problem } from '../parts.js'
import { settings } from '../settings.js'
import { provider, REDIRECT_URI, returning } from './oidc.js'

export function SignIn({ onChange }: { onChange: () => void }): VNode {
  const action = useAction()
  const run = (work: () => Promise<void> | undefined) => (): void =>
    action.run(async () => work()?.finally(onChange))
  useEffect(
    run(() => returning),
    [],
  )

  if (!provider) {
    return (
      <p class="hint">
        To test authentication at a gateway, set <code>OIDC_ISSUER</code> and allow{' '}
        <code>{REDIRECT_URI}</code> as a redirect URI. You can then sign in here and send the token.
      </p>
    )
  }
  const { session } = provider
  const buttons = session ? (
    <>
      {session.refreshed && <Badge tone="good">Token refreshed</Badge>}
      {session.expiresAt && <Badge>valid until {clock(session.expiresAt)}</Badge>}
      {session.refreshToken && (
        <button type="button" onClick={run(() => provider?.refresh())}>
          Refresh token
        </button>
      )}
      <button type="button" onClick={run(() => provider?.logOut())}>
        Log out
      </button>
    </>
  ) : (
    <button type="button" class="primary" onClick={run(() => provider?.signIn())}>
      Sign in
    </button>
  )

  return (
    <Card title={session ? `Signed in as ${session.user}` : 'Not signed in'} aside={buttons}>
      <p class="hint">
        OpenID Connect at {settings.oidc?.issuer}, as the client {settings.oidc?.client_id}.
      </p>
      <Problem text={action.error} />
    </Card>
  )
}
