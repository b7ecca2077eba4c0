import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { authority, certificate } from '../support/certificates.js'
import { tempDir } from '../support/files.js'
import { serveProcess } from '../support/process.js'
import { until } from '../support/until.js'
import { attempt, run } from './support/tools.js'

t.test('GRPC_TLS has the certificate, client authentication and reload of HTTPS', async (t) => {
  const [ca, next] = [await authority(), await authority('CN=next')]
  const [server, client, renewed] = await Promise.all([ca, ca, next].map((issuer) => certificate({ issuer })))
  const pem = ({ cert, key }) => cert + key
  const cwd = tempDir(t, { ca: ca.cert, next: next.cert, server: pem(server), client: pem(client) })
  const { ports, logged, child, exited } = await serveProcess(t, {
    GRPC_PORT: '0',
    GRPC_TLS: 'true',
    TLS_CERT_FILE: join(cwd, 'server'),
    TLS_KEY_FILE: join(cwd, 'server'),
    TLS_CA_FILE: join(cwd, 'ca'),
    TLS_CLIENT_AUTH: 'require',
  })
  const address = `127.0.0.1:${ports.grpc}`
  const passes = async (wait, ...args) => {
    const common = ['-addr', address, '-connect-timeout', wait, '-rpc-timeout', '30s']
    return (await attempt(t, 'grpc-health-probe', [...common, ...args], { cwd })).code === 0
  }
  const identity = ['-tls-client-cert', 'client', '-tls-client-key', 'client']
  t.ok(await passes('30s', '-tls', '-tls-ca-cert', 'ca', ...identity))
  t.notOk(await passes('2s', '-tls', '-tls-ca-cert', 'ca'))
  await logged(/the client sent no certificate/)
  t.notOk(await passes('2s'))
  await logged(/plain text arrived on GRPC_PORT/)

  const list = ['-cacert', 'ca', '-cert', 'client', '-key', 'client', address, 'grpc.health.v1.Health/List']
  t.hasStrict(JSON.parse(await run(t, 'grpcurl', list, { cwd })).statuses, {
    readiness: { status: 'SERVING' },
  })

  writeFileSync(join(cwd, 'server'), pem(renewed))
  t.ok(await until(() => passes('2s', '-tls', '-tls-ca-cert', 'next', ...identity)))
  child.kill('SIGTERM')
  t.equal((await exited).code, 0)
})
