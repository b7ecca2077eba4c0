import { InputError, quote } from '../../../lib/errors.js'
import type { Question } from '../../../outbound/dns-query.js'

export type DnsRecord =
  | { address: string; ttl: number | null }
  | { name: string }
  | { name: string; port: number; priority: number; weight: number }
  | { exchange: string; priority: number }
  | { text: string }

const asNames = (names: string[]): DnsRecord[] => names.map((name) => ({ name }))

/** Each record is written out field by field, since Node's releases differ in what they add. */
export const QUESTIONS = {
  A: async (dns, name) =>
    (await dns.resolve4(name, { ttl: true })).map(({ address, ttl }) => ({ address, ttl })),
  AAAA: async (dns, name) =>
    (await dns.resolve6(name, { ttl: true })).map(({ address, ttl }) => ({ address, ttl })),
  CNAME: async (dns, name) => asNames(await dns.resolveCname(name)),
  SRV: async (dns, asked) =>
    (await dns.resolveSrv(asked)).map(({ name, port, priority, weight }) => ({
      name,
      port,
      priority,
      weight,
    })),
  // A long text comes in pieces, and Node reads each as Latin-1.
  TXT: async (dns, name) =>
    (await dns.resolveTxt(name)).map((pieces) => ({
      text: Buffer.from(pieces.join(''), 'latin1').toString(),
    })),
  MX: async (dns, name) =>
    (await dns.resolveMx(name)).map(({ exchange, priority }) => ({ exchange, priority })),
  NS: async (dns, name) => asNames(await dns.resolveNs(name)),
  PTR: async (dns, name) => asNames(await dns.resolvePtr(name)),
} satisfies Record<string, Question<DnsRecord>>

export type RecordType = keyof typeof QUESTIONS

export const RECORD_TYPES = Object.keys(QUESTIONS) as RecordType[]

export function parseRecordType(text: string): RecordType {
  const type = RECORD_TYPES.find((each) => each === text.toUpperCase())
  if (!type) throw new InputError(`${quote(text)} is not one of ${RECORD_TYPES.join(', ')}`)
  return type
}
