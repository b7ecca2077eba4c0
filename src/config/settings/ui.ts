import { fullUrl, list, optional, setting, text } from '../setting.js'

export const ui = {
  OIDC_ISSUER: optional(
    fullUrl,
    "The OpenID Connect provider that the dashboard's Request view signs in with, such as a Keycloak realm's URL.",
  ),
  OIDC_CLIENT_ID: setting(
    text,
    'infrabin',
    "A public client at that provider, with the dashboard's URL as its redirect URI.",
  ),
  OIDC_SCOPES: setting(list(text.parse), 'openid,profile', 'The scopes to ask for.'),
  OIDC_ORIGINS: setting(
    list(fullUrl.parse),
    '',
    "Other origins that the page may call, for a provider whose token endpoint is not at the issuer's.",
  ),
}
