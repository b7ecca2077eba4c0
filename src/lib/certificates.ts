import { X509Certificate } from 'node:crypto'
import type { DetailedPeerCertificate } from 'node:tls'
import { InputError } from './errors.js'
import { readTextFile } from './text.js'

const MAX_CHAIN = 10

/** PEM without the indentation that a paste into YAML leaves, which OpenSSL does not take. */
export function unindented(pem: string): string {
  return pem
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .join('\n')
}

export function readPem(path: string): string {
  return unindented(readTextFile(path))
}

/** Each one is parsed here, because OpenSSL skips what it cannot read, and a bad paste then looks like a bad peer. */
export function parseCertificates(pem: string, file?: string): X509Certificate[] {
  const blocks = unindented(pem).split('-----BEGIN CERTIFICATE-----').slice(1)
  if (blocks.length === 0) {
    throw new InputError(
      `${file ?? 'it'} holds no PEM certificate (-----BEGIN CERTIFICATE-----); text from a Secret must be decoded from base64`,
    )
  }
  return blocks.map((block, i) => {
    try {
      return new X509Certificate(`-----BEGIN CERTIFICATE-----${block}\n`)
    } catch {
      const which = `certificate ${i + 1}${file ? ` in ${file}` : ''}`
      throw new InputError(`${which} is damaged or cut short, or has lost its line breaks`)
    }
  })
}

/** A peer's own certificate, then its issuers. Without one the object is empty, and on a closed socket it is null. */
export function peerChain(leaf: DetailedPeerCertificate | null | undefined): X509Certificate[] {
  const chain = new Set<DetailedPeerCertificate>()
  // A root is its own issuer.
  for (let at = leaf; at?.raw && !chain.has(at) && chain.size < MAX_CHAIN; at = at.issuerCertificate)
    chain.add(at)
  return [...chain].map(({ raw }) => new X509Certificate(raw))
}

/** The subject and issuer on one line each, and the alternative names as OpenSSL writes them. */
export function namesIn({ subject, issuer, subjectAltName }: X509Certificate): {
  subject: string
  issuer: string
  altNames: string[]
} {
  // A SPIFFE certificate has no subject, whatever Node's types say.
  const oneLine = (name = ''): string => name.replaceAll('\n', ', ')
  // Node escapes a comma inside a name, so none can pass for a second name.
  return { subject: oneLine(subject), issuer: oneLine(issuer), altNames: subjectAltName?.split(', ') ?? [] }
}
