import { NOT_AN_ERROR, parseStatuses } from '../check/expectations.js'
import { checkSendable, tlsOptions } from '../check/request.js'
import { selectedHeader } from '../check/selector.js'
import { parseSpan } from '../lib/durations.js'
import { InputError, named, quote } from '../lib/errors.js'
import { checkHeader, parseMethod } from '../lib/http.js'
import { interruption } from '../lib/signals.js'
import { paintFor } from '../lib/terminal.js'
import { createDialer } from '../outbound/dialer.js'
import { parseUrl } from '../outbound/target.js'
import { jsonView, liveView, plainView } from '../watch/views.js'
import { Watch, type WatchOptions } from '../watch/watch.js'
import { type Arguments, defineCommand, splitHeader } from './arguments.js'

const [MIN_RATE, MAX_RATE] = [0.01, 1000]

const SYNTAX = {
  command: 'infrabin watch',
  operand: 'URL',
  about: [
    'Sends a steady rate of requests, and shows shares, errors, latency and outages.',
    'Ctrl-C ends it with a summary. Exits with 1 if no request succeeded, and 2 for a bad flag.',
  ],
  flags: {
    rate: { value: 'N', description: `Requests a second, from ${MIN_RATE} to ${MAX_RATE} (default 20)` },
    duration: { value: 'TIME', description: 'Stop after this long, as in 30s or 5m' },
    by: { value: 'GROUP', description: 'pod (default), version, zone or header.NAME' },
    header: { value: "'NAME: VALUE'", short: 'H', description: 'Send this header; may be repeated' },
    method: { value: 'METHOD', short: 'X', description: 'Default: GET' },
    status: { value: 'LIST', description: 'What succeeds, as in 2xx,404 (default: below 400)' },
    timeout: { value: 'TIME', description: 'For each request (default 5s)' },
    'keep-alive': { description: 'Reuse connections, which hides balancing by connection' },
    json: { description: 'Print only the summary, as JSON' },
    ca: { value: 'FILE', description: 'Trust these certificates' },
    cert: { value: 'FILE', description: 'A client certificate, with --key' },
    key: { value: 'FILE', description: 'Its private key' },
    'server-name': { value: 'NAME', description: 'The TLS name to send and verify' },
    insecure: { short: 'k', description: "Do not verify the server's certificate" },
  },
}

type FlagName = keyof typeof SYNTAX.flags

function parseRate(text: string): number {
  const rate = Number(/^(\d*\.?\d+)(?:\/s)?$/.exec(text.trim())?.[1])
  if (rate >= MIN_RATE && rate <= MAX_RATE) return rate
  throw new InputError(`${quote(text)} is not a number of requests a second from ${MIN_RATE} to ${MAX_RATE}`)
}

function parseHeader(text: string): [string, string] {
  const [name, value] = splitHeader(text)
  checkHeader(name, value)
  checkSendable(name)
  return [name, value]
}

function parseBy(name: string): WatchOptions['by'] {
  const header = selectedHeader(name)
  if (header) return { name, header }
  throw new InputError(`${quote(name)} is not pod, version, zone or header.NAME`)
}

function watchOptions(given: Arguments<FlagName>): WatchOptions {
  const flag = <T>(name: FlagName, parse: (text: string) => T, fallback: T): T => {
    const text = given.get(name)
    return text === undefined ? fallback : named(`--${name}`, () => parse(text))
  }
  const tls = {
    ca: given.get('ca'),
    cert: given.get('cert'),
    key: given.get('key'),
    server_name: given.get('server-name'),
    insecure: given.has('insecure'),
  }
  return {
    rate: flag('rate', parseRate, 20),
    durationMs: flag('duration', parseSpan, Number.POSITIVE_INFINITY),
    by: flag('by', parseBy, parseBy('pod')),
    target: {
      url: parseUrl(given.operand),
      method: flag('method', parseMethod, 'GET'),
      headers: named('--header', () => given.all('header').map(parseHeader)),
      status: flag('status', (list) => parseStatuses(list.split(',')), NOT_AN_ERROR),
      timeoutMs: flag('timeout', parseSpan, 5000),
      keepAlive: given.has('keep-alive'),
      tls: tlsOptions(tls, '.'),
    },
  }
}

export const run = defineCommand(SYNTAX, async (given, environment) => {
  const out = process.stdout
  const options = watchOptions(given)
  const canRedraw = out.isTTY && environment.TERM !== 'dumb'
  const view = given.has('json')
    ? jsonView(out)
    : canRedraw
      ? liveView(out, paintFor(out, environment))
      : plainView(out)

  const stop = interruption()
  // Nobody is reading any more, as after `| head`, so the traffic must not go on for ever.
  out.on('error', () => stop.abort())
  const watch = new Watch(options, (event) => view.event?.(event))
  view.begin?.(watch.summary())
  const timer = view.update && setInterval(() => view.update?.(watch.summary()), view.everyMs)
  await watch.run(createDialer(environment), stop.signal).finally(() => clearInterval(timer))

  const summary = watch.summary()
  view.end(summary)
  return summary.requests > summary.errors ? 0 : 1
})
