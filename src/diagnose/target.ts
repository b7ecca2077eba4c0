import { isIP } from 'node:net'
import { type HostPort, parseHostPort } from '../lib/addresses.js'
import { InputError, quote } from '../lib/errors.js'
import { MASK, maskEmbedded } from '../lib/secrets.js'
import { endpointOf, parseUrl } from '../outbound/target.js'
import { parseDnsName } from './dns-names.js'
import type { Protocol } from './result.js'

export interface Target extends HostPort {
  protocol: Protocol
  /** For `http` and `https`. */
  url?: URL
  /** Safe to put in an answer. */
  shown: string
}

const FORMS = 'write host:port, or a URL that starts with http://, https://, tcp:// or tls://'

function httpTarget(text: string): Target {
  const url = parseUrl(text)
  if (url.port === '0') throw new InputError('the port is not between 1 and 65535')
  const user = url.password ? `${url.username}:${MASK}@` : url.username && `${MASK}@`
  const shown = `${url.protocol}//${user}${url.host}${url.pathname}${maskEmbedded(url.search)}`
  return { ...endpointOf(url), protocol: url.protocol === 'https:' ? 'https' : 'http', url, shown }
}

function socketTarget(text: string, scheme: string | undefined, rest: string, secure: boolean): Target {
  const endpoint = rest.replace(/\/$/, '')
  const known = scheme === undefined || scheme === 'tcp' || scheme === 'tls'
  if (!known || !/^(\[.*\]|[\w.-]+):\d+$/.test(endpoint) || endpoint.includes('@')) {
    throw new InputError(`${quote(maskEmbedded(text))} is not a target; ${FORMS}`)
  }
  const protocol = scheme ?? (secure ? 'tls' : 'tcp')
  return { ...parseHostPort(endpoint), protocol, shown: `${protocol}://${endpoint}` }
}

/** A bare `host:port` is checked as far as TCP, or as far as TLS when `secure` says that TLS options came with it. */
export function parseDiagnoseTarget(input: string, secure = false): Target {
  const text = input.trim()
  const [, written, rest = text] = /^([a-z][a-z\d+.-]*):\/\/(.*)$/is.exec(text) ?? []
  const scheme = written?.toLowerCase()
  const target =
    scheme === 'http' || scheme === 'https' ? httpTarget(text) : socketTarget(text, scheme, rest, secure)
  return isIP(target.host) ? target : { ...target, host: parseDnsName(target.host) }
}
