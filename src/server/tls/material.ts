import type { Config } from '../../config/schema.js'
import { checkKeyPair, type KeyPair, parseCertificates, readPem } from '../../lib/certificates.js'
import { ConfigError, fromSetting, InputError, messageOf } from '../../lib/errors.js'

function readPemOnly(path: string): string {
  try {
    return readPem(path)
  } catch (error) {
    if (!messageOf(error).includes('not UTF-8')) throw error
    throw new InputError(`${path} is not PEM text; convert a DER or PKCS#12 file with openssl`)
  }
}

export function readKeyPair(certFile: string, keyFile: string): KeyPair {
  const at = <T>(part: keyof KeyPair, check: () => T): T =>
    fromSetting(part === 'cert' ? 'TLS_CERT_FILE' : 'TLS_KEY_FILE', check)
  const pair = { cert: at('cert', () => readPemOnly(certFile)), key: at('key', () => readPemOnly(keyFile)) }
  return checkKeyPair(pair, { at, files: { cert: certFile, key: keyFile } })
}

export function readAuthorities(caFile: string): string {
  return fromSetting('TLS_CA_FILE', () => parseCertificates(readPemOnly(caFile), caFile).join(''))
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
