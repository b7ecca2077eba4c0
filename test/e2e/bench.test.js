import { join } from 'node:path'
import t from 'tap'
import { FASTIFY, INFRABIN, NODE_DELAY, NODE_HTTP, withServer } from '../../bench/support/contenders.js'
import { call } from '../support/client.js'
import { ROOT } from '../support/files.js'
import { start } from '../support/process.js'

t.test('the baselines start, and give the answers that infrabin gives', async (t) => {
  const ask = (contender, path) =>
    withServer(contender, async ({ url }) => {
      const { status, text } = await call(url + path, { headers: { host: 'bench', 'x-name': 'value' } })
      return { status, text }
    })
  const headers = await ask(INFRABIN, '/headers')
  t.match(headers, { status: 200, text: '"X-Name":"value"' })
  t.strictSame(await ask(NODE_HTTP, '/headers'), headers)
  t.strictSame(await ask(FASTIFY, '/headers'), headers)
  t.strictSame(await ask(NODE_DELAY, '/delay/2'), await ask(INFRABIN, '/delay/2'))
})

t.test('the benchmark prints its table', async (t) => {
  const args = [join(ROOT, 'bench/run.js'), 'startup', '--rounds', '1']
  t.match(await start(t, process.execPath, args).exited, { code: 0, stdout: /^\| infrabin \| [\d,]+ \(/m })
})
