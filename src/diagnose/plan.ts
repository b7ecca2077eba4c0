import { isIP } from 'node:net'
import type { SecureContext } from 'node:tls'
import type { Config } from '../config/schema.js'
import { type HostPort, parseHostPort } from '../lib/addresses.js'
import { parseDuration } from '../lib/durations.js'
import { InputError, named, quote } from '../lib/errors.js'
import { type HeaderPairs, headerPairs, parseMethod } from '../lib/http.js'
import { MASK, maskEmbedded } from '../lib/secrets.js'
import { endpointOf, parseUrl } from '../outbound/target.js'
import { parseDnsName } from './dns.js'
import { type DiagnoseOptions, parseNameservers, parseTimeout } from './options.js'
import type { Diagnosis } from './result.js'
import { secureContextFor } from './tls-phase.js'

interface Target extends HostPort {
  protocol: Diagnosis['protocol']
  /** For `http` and `https`. */
  url?: URL
  /** Safe to put in an answer. */
  shown: string
}

const DEFAULT_LINGER = '250ms'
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

export interface TlsPlan {
  /** Empty for none. */
  sni: string
  /** The name or address that the certificate must cover. */
  identity: string
  alpn: string[]
  insecure: boolean
  hasCa: boolean
  hasClientCert: boolean
  context: SecureContext
}

/** Options that have been checked, so that nothing after this point fails for the caller's mistake. */
export interface Plan extends Target {
  timeoutMs: number
  lingerMs: number
  nameservers?: HostPort[]
  family?: 4 | 6
  tls?: TlsPlan
  method: string
  headers: HeaderPairs
}

function parseFamily(given: string | number | undefined, host: string): 4 | 6 | undefined {
  if (given === undefined) return undefined
  const family = ([4, 6] as const).find((each) => String(each) === String(given).replace(/^ipv?/i, ''))
  if (!family) throw new InputError(`${quote(given)} is not 4 or 6`)
  if (isIP(host) && isIP(host) !== family) throw new InputError(`${host} is not an IPv${family} address`)
  return family
}

function parseSni(given: string | undefined, host: string): string {
  if (given === undefined) return isIP(host) ? '' : host.replace(/\.$/, '')
  if (isIP(given)) throw new InputError(`${quote(given)} is an address, and SNI carries only names`)
  return given && parseDnsName(given).replace(/\.$/, '')
}

function tlsPlan(options: DiagnoseOptions, { host, url }: Target): TlsPlan {
  const sni = named('sni', () => parseSni(options.sni, host))
  const alpn = url ? ['http/1.1'] : (options.alpn ?? []).flatMap((item) => item.split(','))
  const invalid = alpn.find((protocol) => !/^[!-~]{1,255}$/.test(protocol))
  if (invalid !== undefined) throw new InputError(`alpn: ${quote(invalid)} is not a protocol name such as h2`)
  if (alpn.length > 8) throw new InputError('alpn: the limit is 8 protocols')
  return {
    sni,
    identity: sni || host,
    alpn,
    insecure: options.insecure ?? false,
    hasCa: options.ca !== undefined,
    hasClientCert: options.cert !== undefined,
    context: secureContextFor(options),
  }
}

/** Refuses an option that the target's protocol ignores, since a pass would suggest that it had been tested. */
function refuseUnused(options: DiagnoseOptions, { protocol }: Target): void {
  const uses: { names: (keyof DiagnoseOptions)[]; protocols: string[] }[] = [
    { names: ['method', 'headers'], protocols: ['http', 'https'] },
    { names: ['sni', 'ca', 'cert', 'key'], protocols: ['tls', 'https'] },
    { names: ['alpn'], protocols: ['tls'] },
    { names: ['linger'], protocols: ['tcp', 'tls'] },
  ]
  for (const { names, protocols } of uses) {
    const given = names.find((name) => options[name] !== undefined)
    if (given && !protocols.includes(protocol)) {
      const wanted = protocols.map((each) => `${each}://`).join(' or ')
      throw new InputError(`${given}: it needs a target that starts with ${wanted}`)
    }
  }
}

export function planOf(options: DiagnoseOptions, config: Config): Plan {
  const { target: text, sni, ca, cert, alpn, insecure, method = 'GET' } = options
  if (text === undefined)
    throw new InputError('target: is required, as in ?target=http://web:8080/ or db:5432')
  const secure = insecure === true || (sni ?? ca ?? cert ?? alpn) !== undefined
  const target = named('target', () => parseDiagnoseTarget(text, secure))
  refuseUnused(options, target)
  return {
    ...target,
    timeoutMs: named('timeout', () => parseTimeout(options.timeout, config)),
    lingerMs: named('linger', () => parseDuration(options.linger ?? DEFAULT_LINGER)),
    nameservers: named('nameservers', () => parseNameservers(options.nameservers)),
    family: named('family', () => parseFamily(options.family, target.host)),
    tls: target.protocol === 'tls' || target.protocol === 'https' ? tlsPlan(options, target) : undefined,
    method: named('method', () => parseMethod(method)),
    headers: named('headers', () => headerPairs(options.headers)),
  }
}
