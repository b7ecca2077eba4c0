import { readFileSync } from 'node:fs'
import t from 'tap'
import { flagOf, settingsOf } from '../dist/config/schema.js'
import { SAFE_ENV } from './support/environment.js'
import { tempFile } from './support/files.js'
import { infrabin, listening, MAIN, serveProcess, start } from './support/process.js'
import { CLOSED_PORT, tcpServer } from './support/servers.js'

t.test('--version and --help', async (t) => {
  const { version } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url)))
  t.match(await infrabin(t, ['--version']).exited, { code: 0, stdout: `${version}\n` })
  const help = await infrabin(t, ['help', 'settings'], { PORT: 'broken' }).exited
  t.equal(help.code, 0)
  t.strictSame(
    settingsOf().filter(([name]) => !help.stdout.includes(`${flagOf(name)} <`)),
    [],
  )
})

t.test('bad settings stop the start with exit 2 and a line each', async (t) => {
  const { code, stderr } = await infrabin(t, [], { PORT: '70000', MAX_DELAY: 'soon' }).exited
  t.equal(code, 2)
  t.match(stderr.trimEnd().split('\n'), { length: 2, 0: /^PORT: "70000"/, 1: /^MAX_DELAY: "soon"/ })
  t.match(await infrabin(t, ['--prot', '1']).exited, { code: 2, stderr: /"--prot" is not a flag/ })
  t.match(await infrabin(t, [], { HTPASSWD_PATH: '/no/such' }).exited, {
    code: 2,
    stderr: /^HTPASSWD_PATH: .*no such file/,
  })
})

t.test('a port in use is named', async (t) => {
  const { port } = await tcpServer(t)
  t.match(await infrabin(t, ['--port', String(port)], { METRICS_PORT: '0' }).exited, {
    code: 1,
    stderr: /^PORT: .*in use/,
  })
})

t.test('a flag wins over the environment, and that over --env-file', async (t) => {
  const file = tempFile(t, 'APP_VERSION=file\nZONE=file\nNODE_NAME=file\n')
  const { request } = await serveProcess(t, { APP_VERSION: 'env', ZONE: 'env' }, [
    '--env-file',
    file,
    '--app-version=flag',
  ])
  t.hasStrict((await request('/')).json, { version: 'flag', zone: 'env', node: 'file' })
})

t.test(
  'the bundled command loads every optional part, also where ES modules cannot be required',
  async (t) => {
    const closed = `http://127.0.0.1:${CLOSED_PORT}`
    const env = {
      ...SAFE_ENV,
      ...Object.fromEntries(['HTTPS', 'H2C', 'GRPC', 'TCP', 'UDP'].map((name) => [`${name}_PORT`, '0'])),
      STUBS: '[{path: /hello, body: hi}]',
      REDIS_URL: `redis://127.0.0.1:${CLOSED_PORT}`,
      OTEL_EXPORTER_OTLP_ENDPOINT: closed,
      CONSUL_AGENT: closed,
    }
    const args = ['--no-experimental-require-module', MAIN]
    const { ports, request } = await listening(start(t, process.execPath, args, { env }))
    t.hasProps(ports, ['https', 'h2c', 'grpc', 'tcp', 'udp'])
    t.equal((await request('/hello')).text, 'hi')
    t.equal((await request('/gzip')).headers['content-encoding'], 'gzip')
    t.match((await request('/bins')).json.message, /cannot use Redis/)
    t.ok((await request('/openapi.json')).json.paths['/headers'])
    for (const command of ['check', 'watch', 'diagnose'])
      t.equal(
        (await start(t, process.execPath, [...args, command, '--help'], { env }).exited).code,
        0,
        command,
      )
  },
)
