import { domainToASCII } from 'node:url'
import ipaddr from 'ipaddr.js'
import { InputError, quote } from '../lib/errors.js'

/** A name as it goes on the wire: lower case, and Punycode for other scripts. A final dot stays. */
export function parseDnsName(text: string): string {
  // The URL rules would read a name of digits as an IPv4 address, so only other scripts go through them.
  const name = /^[ -~]*$/.test(text) ? text.toLowerCase() : domainToASCII(text)
  const bare = name.replace(/\.$/, '')
  if (bare.length <= 253 && bare.split('.').every((label) => /^[\w*-]{1,63}$/.test(label))) return name
  throw new InputError(
    `${quote(text)} is not a DNS name: each part between dots is 1 to 63 letters, digits, - or _, and the whole at most 253`,
  )
}

/** The name under which an address has its PTR records. */
export function reverseName(address: string): string {
  const bytes = ipaddr.parse(address.replace(/%.*/, '')).toByteArray()
  if (bytes.length === 4) return `${bytes.reverse().join('.')}.in-addr.arpa`
  return `${[...Buffer.from(bytes).toString('hex')].reverse().join('.')}.ip6.arpa`
}
