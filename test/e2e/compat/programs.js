import { join } from 'node:path'
import { call } from '../../support/client.js'
import { start } from '../../support/process.js'
import { freePort } from '../../support/servers.js'
import { until } from '../../support/until.js'
import { TOOLS, tool } from '../support/tools.js'

const COMMANDS = {
  httpbin: (port) => [
    'python3',
    ['-m', 'gunicorn', '--no-control-socket', '-b', `127.0.0.1:${port}`, 'httpbin:app'],
  ],
  'go-httpbin': (port) => ['go-httpbin', ['-host', '127.0.0.1', '-port', String(port)]],
  'echo-basic': () => ['echo-basic', []],
}

/** The real program, until the test ends. Resolves to its URL. */
export async function realProgram(t, name, env = {}) {
  const port = await freePort()
  const url = `http://127.0.0.1:${port}`
  const [command, args] = COMMANDS[name](port)
  const { PATH, HOME } = process.env
  const { child, exited, output } = start(undefined, tool(command), args, {
    env: { PATH, HOME, PYTHONPATH: join(TOOLS, 'httpbin'), HTTP_PORT: String(port), H2C_PORT: '0', ...env },
  })
  // Not SIGKILL, which would leave gunicorn's worker behind.
  t.teardown(() => child.kill('SIGTERM') && exited)
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${name} exited; run .ci/install-tools:\n${output.stderr}`)
    return call(`${url}/get`).catch(() => undefined)
  }, `${name} to listen`)
  return url
}
