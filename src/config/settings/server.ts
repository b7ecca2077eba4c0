import { InputError, quote } from '../../lib/errors.js'
import {
  boolean,
  choice,
  duration,
  integer,
  type Kind,
  optional,
  path,
  port,
  setting,
  size,
  text,
  timeout,
} from '../setting.js'

const basePath: Kind<string> = {
  name: 'path',
  parse: (value) => {
    const segments = value.split('/').filter(Boolean)
    if (segments.every((segment) => /^[\w~.-]+$/.test(segment) && !/^\.+$/.test(segment))) {
      return segments.map((segment) => `/${segment}`).join('')
    }
    throw new InputError(`${quote(value)} is not a path of letters, digits and - _ . ~, such as /infrabin`)
  },
}

const LEVELS = choice(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'])
const PYTHON_LEVELS = new Map([
  ['warning', 'warn'],
  ['critical', 'fatal'],
])
const logLevel: typeof LEVELS = {
  ...LEVELS,
  parse: (value) => LEVELS.parse(PYTHON_LEVELS.get(value.toLowerCase()) ?? value),
}

export const server = {
  PORT: setting(port, '8080', 'The HTTP port. 0 takes a free one, which the log names.'),
  HOST: optional(
    text,
    'The address to listen on. Unset: every IPv6 and IPv4 address, or only IPv4 where there is no IPv6.',
  ),
  BASE_PATH: setting(
    basePath,
    '',
    'The path that an ingress mounts infrabin under. Routes answer with and without it; links include it.',
  ),
  METRICS_PORT: optional(port, 'Serves `/metrics` on this port, and no longer on the others.'),
  LOG_LEVEL: setting(
    logLevel,
    'info',
    '`trace`, `debug`, `info`, `warn`, `error`, `fatal` or `silent`. Only `silent` affects the access log and `POST /log`.',
  ),
  ACCESS_LOG: setting(boolean, 'true', 'Logs one JSON line for each request.'),
  ACCESS_LOG_PROBES: setting(boolean, 'false', 'Also logs successful probes, scrapes and dashboard files.'),
  MAX_BODY_SIZE: setting(size, '10MiB', 'The largest request body; beyond it the answer is 413.'),
  MAX_BUFFERED_SIZE: setting(
    size,
    '48MiB',
    'The memory for all bodies on their way in or out, and never less than `MAX_BODY_SIZE`; beyond it a request waits.',
  ),
  BUFFER_TIMEOUT: setting(
    timeout,
    '10s',
    'How long a request may wait for room in `MAX_BUFFERED_SIZE`; then the answer is 503.',
  ),
  MAX_HELD_SIZE: setting(
    size,
    '160MiB',
    'The memory for requests, streams and calls in progress, at 8 KiB each plus headers and buffers; beyond it open routes answer 503.',
  ),
  MAX_PIPELINED: setting(
    integer(1),
    '1000',
    'The most unanswered requests behind the first on an HTTP/1.1 connection; the next gets 503, and the connection closes.',
  ),
  MAX_HEADER_SIZE: setting(
    size,
    '96KiB',
    "The largest request line and headers together; beyond it the answer is 431. The default is above Envoy's 60 KiB.",
  ),
  HEADERS_TIMEOUT: setting(
    timeout,
    '60s',
    'How long a client may take to send its headers; then the answer is 408.',
  ),
  BODY_TIMEOUT: setting(
    timeout,
    '60s',
    'How long a client may take to send a body, or a WebSocket or gRPC message, that is kept in memory; then the answer is 408.',
  ),
  WRITE_TIMEOUT: setting(
    timeout,
    '60s',
    'How long a client may read nothing of an answer that is waiting for it; then its connection or stream is closed.',
  ),
  MAX_CONNECTIONS: setting(
    integer(1),
    '16384',
    'The most connections on each port. At the limit an idle one makes room; if none is idle, only probes, scrapes and control routes are answered, and the rest get 503.',
  ),
  KEEP_ALIVE_TIMEOUT: setting(
    duration,
    '65m',
    "How long an idle connection stays open; 0 for no limit. The default outlasts Envoy's hour, so that the proxy closes first.",
  ),
  SHUTDOWN_DELAY: optional(
    duration,
    'How long to serve on after SIGTERM, with readiness failing. Unset: 5 s in a cluster, 0 elsewhere.',
  ),
  SHUTDOWN_TIMEOUT: setting(duration, '20s', 'How long requests in progress then have to finish.'),
}

export const protocols = {
  HTTPS_PORT: optional(port, 'Also serves every route over TLS on this port, as HTTP/2 and HTTP/1.1.'),
  TLS_CERT_FILE: optional(
    path,
    'The PEM certificate for `HTTPS_PORT` and `GRPC_TLS`, followed by its chain; reloaded when it changes. Unset: a self-signed one.',
  ),
  TLS_KEY_FILE: optional(path, 'The PEM key of that certificate, without a passphrase.'),
  TLS_CLIENT_AUTH: setting(
    choice(['none', 'request', 'require']),
    'none',
    '`none`; `request` asks for a client certificate and lets every client in; `require` takes only those that `TLS_CA_FILE` vouches for.',
  ),
  TLS_CA_FILE: optional(path, 'The PEM authorities that sign client certificates; reloaded when it changes.'),
  H2C_PORT: optional(
    port,
    'Also serves every route on this port as cleartext HTTP/2, and as HTTP/1.1 for probes.',
  ),
  GRPC_PORT: optional(port, 'Serves gRPC health checks, an echo service and reflection on this port.'),
  GRPC_TLS: setting(
    boolean,
    'false',
    "Serves `GRPC_PORT` over TLS, with the `TLS_` settings. The kubelet's gRPC probes cannot use it.",
  ),
  TCP_PORT: optional(port, 'Sends back every byte that arrives on this TCP port.'),
  UDP_PORT: optional(port, 'Sends back every datagram that arrives on this UDP port.'),
  PROXY_PROTOCOL: setting(
    choice(['off', 'optional', 'required']),
    'off',
    'Whether connections to the TCP ports begin with a PROXY header, version 1 or 2: `off`, `optional` or `required`. Probes, scrapes and other pods never need one.',
  ),
}
