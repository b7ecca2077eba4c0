import { parseHostPort } from '../../lib/addresses.js'
import { parseHeaderName } from '../../lib/http.js'
import { httpUrl, integer, type Kind, list, optional, setting, timeout } from '../setting.js'

/** Kept as text, because the default port is the one that this pod binds, which is not known yet. */
const peer: Kind<string> = {
  name: 'host',
  parse: (value) => {
    parseHostPort(value, 80)
    return value
  },
}

export const fleet = {
  PEERS_DNS: optional(
    peer,
    "A name with one address for each pod: a headless Service that publishes unready addresses. It may carry a port; without one, this pod's.",
  ),
  PEERS: setting(
    list(peer.parse),
    '',
    "The pods of the fleet as `host:port`, beside those of `PEERS_DNS`. Without a port, this pod's.",
  ),
  FLEET_TIMEOUT: setting(timeout, '2s', 'How long a pod has to describe itself or to answer a matrix probe.'),
  FLEET_RELAY_TIMEOUT: setting(timeout, '30s', 'How long a pod has to answer a relayed request.'),
  FLEET_MAX_PEERS: setting(integer(1), '500', 'The most peers that a fleet route calls.'),
  FLEET_MATRIX_PEERS: setting(
    integer(2, 64),
    '16',
    'The most pods that each pod probes for `/fleet/matrix`. A larger fleet is sampled.',
  ),
  UPSTREAMS: setting(
    list(httpUrl.parse),
    '',
    'The URLs that `GET /call` calls, all at once. One without a path is another infrabin, and gets `/call`.',
  ),
  UPSTREAMS_FORWARD_HEADERS: setting(
    list(parseHeaderName),
    '',
    'Headers that `GET /call` passes on, beside the request id and trace context.',
  ),
  CHAIN_TIMEOUT: setting(
    timeout,
    '10s',
    'How long a whole `/call` may take, and a `/chain` that gives no `timeout`.',
  ),
  CHAIN_MAX_DEPTH: setting(integer(1, 32), '10', 'The most hops in a row for one `/chain` or `/call`.'),
  CHAIN_MAX_CALLS: setting(
    integer(1, 10_000),
    '256',
    'The most calls that one `/chain` or `/call` causes, across all pods.',
  ),
  CHAIN_MAX_IN_FLIGHT: setting(
    integer(1),
    '1024',
    'The most calls that this pod has open at once for `/chain` and `/call`; beyond it the answer is 503.',
  ),
}
