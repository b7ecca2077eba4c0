import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import { createSecureContext } from 'node:tls'
import type { Config } from '../../config/schema.js'
import { parseCertificates, readPem } from '../../lib/certificates.js'
import { ConfigError, fromSetting, InputError, messageOf } from '../../lib/errors.js'

/** A certificate with its chain, and its key, as PEM. */
export interface KeyPair {
  cert: string
  key: string
}

function readPemOnly(path: string): string {
  try {
    return readPem(path)
  } catch (error) {
    if (!messageOf(error).includes('not UTF-8')) throw error
    throw new InputError(`${path} is not PEM text; convert a DER or PKCS#12 file with openssl`)
  }
}

function readCertificates(path: string): string {
  return parseCertificates(readPemOnly(path), path).join('')
}

function readKey(path: string): KeyObject {
  const pem = readPemOnly(path)
  if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem))
    throw new InputError(`the key in ${path} has a passphrase; remove it with openssl pkey`)
  try {
    return createPrivateKey(pem)
  } catch {
    throw new InputError(`${path} holds no whole PEM private key (BEGIN PRIVATE KEY)`)
  }
}

export function readKeyPair(certFile: string, keyFile: string): KeyPair {
  const cert = fromSetting('TLS_CERT_FILE', () => readCertificates(certFile))
  const key = fromSetting('TLS_KEY_FILE', () => readKey(keyFile))
  if (!new X509Certificate(cert).checkPrivateKey(key)) {
    throw new ConfigError([`TLS_KEY_FILE: ${keyFile} is not the key of the first certificate in ${certFile}`])
  }
  const pair = { cert, key: key.export({ type: 'pkcs8', format: 'pem' }).toString() }
  try {
    createSecureContext(pair)
  } catch (error) {
    throw new ConfigError([`TLS_CERT_FILE: OpenSSL refuses ${certFile}: ${messageOf(error)}`])
  }
  return pair
}

export function readAuthorities(caFile: string): string {
  return fromSetting('TLS_CA_FILE', () => readCertificates(caFile))
}

export function checkTlsSettings({
  TLS_CERT_FILE,
  TLS_KEY_FILE,
  TLS_CLIENT_AUTH,
  TLS_CA_FILE,
}: Config): void {
  const problems: string[] = []
  if (TLS_CERT_FILE && !TLS_KEY_FILE) problems.push('TLS_KEY_FILE: it must be set when TLS_CERT_FILE is')
  if (TLS_KEY_FILE && !TLS_CERT_FILE) problems.push('TLS_CERT_FILE: it must be set when TLS_KEY_FILE is')
  if (TLS_CLIENT_AUTH === 'require' && !TLS_CA_FILE)
    problems.push('TLS_CA_FILE: TLS_CLIENT_AUTH=require needs the authorities that sign client certificates')
  if (problems.length > 0) throw new ConfigError(problems)
}
