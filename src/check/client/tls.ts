import { X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { resolve } from 'node:path'
import { createSecureContext } from 'node:tls'
import { readPem, unindented } from '../../lib/certificates.js'
import { InputError, messageOf, quote } from '../../lib/errors.js'
import type { TlsOptions } from '../../outbound/sockets.js'

export interface TlsSettings {
  ca?: string
  cert?: string
  key?: string
  server_name?: string
  insecure?: boolean
}

function pem(source: string | undefined, folder: string): string | undefined {
  if (!source) return undefined
  return source.includes('-----BEGIN ') ? unindented(source) : readPem(resolve(folder, source))
}

function checked(problem: string, use: () => unknown): void {
  try {
    use()
  } catch (error) {
    throw new InputError(`${problem} (${messageOf(error).split('::').at(-1)})`)
  }
}

/** Reads and tries the certificates now, so that a bad file is not later blamed on the server. */
export function tlsOptions(settings: TlsSettings, folder: string): TlsOptions {
  const [ca, cert, key] = [settings.ca, settings.cert, settings.key].map((source) => pem(source, folder))
  if ((cert === undefined) !== (key === undefined))
    throw new InputError('a client certificate needs both cert and key')
  if (ca !== undefined) checked('ca is not a PEM certificate', () => new X509Certificate(ca))
  if (cert !== undefined) {
    checked('cert and key are not a PEM certificate and its unencrypted key', () => {
      new X509Certificate(cert)
      createSecureContext({ cert, key })
    })
  }
  const servername = settings.server_name || undefined
  if (servername && isIP(servername))
    throw new InputError(`the server name ${quote(servername)} is an address; TLS can only send a name`)
  return { ca, cert, key, servername, rejectUnauthorized: !settings.insecure }
}
