import { isIP } from 'node:net'
import type { SecureContext } from 'node:tls'
import type { Config } from '../config/schema.js'
import type { HostPort } from '../lib/addresses.js'
import { parseDuration } from '../lib/durations.js'
import { InputError, named, quote } from '../lib/errors.js'
import { type HeaderPairs, headerPairs, parseMethod } from '../lib/http.js'
import { parseDnsName } from './dns-names.js'
import { parseNameservers, parseTimeout } from './limits.js'
import type { DiagnoseOptions } from './options.js'
import { parseDiagnoseTarget, type Target } from './target.js'
import { secureContextFor } from './trust.js'

const LINGER = '250ms'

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
  const odd = alpn.find((protocol) => !/^[!-~]{1,255}$/.test(protocol))
  if (odd !== undefined) throw new InputError(`alpn: ${quote(odd)} is not a protocol name such as h2`)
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

/** An option that would do nothing is refused, or a pass would seem to say more than it does. */
function refuseUnused(options: DiagnoseOptions, { protocol }: Target): void {
  const uses: [(keyof DiagnoseOptions)[], string[]][] = [
    [
      ['method', 'headers'],
      ['http', 'https'],
    ],
    [
      ['sni', 'ca', 'cert', 'key'],
      ['tls', 'https'],
    ],
    [['alpn'], ['tls']],
    [['linger'], ['tcp', 'tls']],
  ]
  for (const [names, protocols] of uses) {
    const unused = protocols.includes(protocol)
      ? undefined
      : names.find((name) => options[name] !== undefined)
    if (unused) {
      const wanted = protocols.map((each) => `${each}://`).join(' or ')
      throw new InputError(`${unused}: it needs a target that starts with ${wanted}`)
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
    lingerMs: named('linger', () => parseDuration(options.linger ?? LINGER)),
    nameservers: named('nameservers', () => parseNameservers(options.nameservers)),
    family: named('family', () => parseFamily(options.family, target.host)),
    tls: target.protocol === 'tls' || target.protocol === 'https' ? tlsPlan(options, target) : undefined,
    method: named('method', () => parseMethod(method)),
    headers: named('headers', () => headerPairs(options.headers)),
  }
}
