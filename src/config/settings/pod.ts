import { boolean, duration, httpUrl, optional, setting, text, timeout } from '../setting.js'

export const identity = {
  APP_VERSION: optional(
    text,
    'The version that this pod plays, such as `v2` or `canary`. Sent in `X-Infrabin-Version`.',
  ),
  POD_NAME: optional(text, 'Sent in `X-Infrabin-Pod`. Unset: the host name.'),
  POD_NAMESPACE: optional(text, "The pod's namespace, from the downward API."),
  POD_IP: optional(text, "The pod's address, from the downward API."),
  NODE_NAME: optional(text, "The pod's node, from the downward API."),
  ZONE: optional(text, "The pod's zone. Sent in `X-Infrabin-Zone`."),
  REGION: optional(text, "The pod's region. Sent in `X-Infrabin-Region`."),
  CLUSTER_NAME: optional(text, "The pod's cluster. Sent in `X-Infrabin-Cluster`."),
}

export const probes = {
  STARTUP_DELAY: setting(duration, '0', 'Keeps the startup and readiness probes failing for this long.'),
  START_UNREADY: setting(
    boolean,
    'false',
    'Keeps readiness failing until `POST /healthcheck/readiness/pass`.',
  ),
}

export const sidecar = {
  USE_ENVOY_PREFLIGHT: setting(
    boolean,
    'false',
    'With `ENVOY_ADMIN_API`: wait for Envoy before serving, and stop it after a clean exit.',
  ),
  ENVOY_ADMIN_API: optional(httpUrl, "Envoy's admin address, such as `http://127.0.0.1:15000`."),
  ENVOY_PREFLIGHT_TIMEOUT: setting(
    timeout,
    '60s',
    'How long to wait for Envoy to be `LIVE`; then infrabin exits with 1.',
  ),
  START_WITHOUT_ENVOY: setting(boolean, 'false', 'Skips the wait.'),
  ENVOY_KILL_API: optional(
    httpUrl,
    'The URL to POST to stop Envoy. Unset: `/quitquitquit` at `ENVOY_ADMIN_API`.',
  ),
  NEVER_KILL_ENVOY: setting(boolean, 'false', 'Leaves Envoy running. It wins over `ALWAYS_KILL_ENVOY`.'),
  ALWAYS_KILL_ENVOY: setting(
    boolean,
    'false',
    'Also stops Envoy after an unclean exit, or when its address is not local.',
  ),
}
