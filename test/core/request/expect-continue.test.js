import { once } from 'node:events'
import { request } from 'node:http'
import { constants } from 'node:http2'
import t from 'tap'
import { basic } from '../../support/client.js'
import { http2Client } from '../../support/http2-client.js'
import { serve } from '../../support/service.js'

const LARGE = Buffer.alloc(2_000_000)

t.test('100 Continue comes only if the body is read, or the answer is no error', async (t) => {
  const FAULTS = '[{match: {path: /broken}, status: 502, delay: 10ms}]'
  const { url, ports } = await serve(t, { H2C_PORT: '0', FAULTS })
  const h2 = http2Client(t, `http://127.0.0.1:${ports.h2c}`)
  const openers = {
    'HTTP/1.1': (path, headers) => request(url + path, { method: 'POST', headers, agent: false }),
    'HTTP/2': (path, headers) => h2.open(path, { ':method': 'POST', ...headers }, false),
  }
  for (const [protocol, open] of Object.entries(openers)) {
    const send = async (path, body = LARGE, headers = { 'content-length': body.length }) => {
      const seen = []
      const outgoing = open(path, { expect: '100-continue', ...headers }).on('error', () => {})
      outgoing.on('continue', () => seen.push(100) && outgoing.end(body))
      const [head] = await once(outgoing, 'response')
      outgoing.destroy()
      const chosen = (head.headers ?? head)['x-chosen']
      return [...seen, head.statusCode ?? head[':status'], ...(chosen ? [chosen] : [])]
    }
    const json = '{"X-Chosen": "yes"}'
    const cases = [
      [['/status/503'], [503]],
      [
        ['/status/503?X-Chosen=yes', LARGE, {}],
        [503, 'yes'],
      ],
      [['/status/401/bearer'], [401]],
      [['/delay/10ms/status/503'], [503]],
      [['/auth/basic'], [401]],
      [['/broken'], [502]],
      [['/nowhere'], [404]],
      [['/echo', { length: 2 ** 30 }], [413]],
      [
        ['/auth/basic', LARGE, basic('infrabin', 'infrabin')],
        [100, 200],
      ],
      [['/status/200'], [100, 200]],
      [['/upload'], [100, 200]],
      [
        ['/delay/10ms/mirror', 'text'],
        [100, 200],
      ],
      [
        ['/status/503', json],
        [100, 503, 'yes'],
      ],
      [
        ['/status/503', json, { 'content-type': 'application/json' }],
        [100, 503, 'yes'],
      ],
    ]
    for (const [args, wanted] of cases) t.strictSame(await send(...args), wanted, `${protocol} ${args[0]}`)
  }
})

t.test('over HTTP/2 an empty refusal ends with its head, and is counted as sent', async (t) => {
  const { ports, logged } = await serve(t, { H2C_PORT: '0' })
  const headers = { ':method': 'POST', expect: '100-continue', 'content-length': LARGE.length }
  const stream = http2Client(t, `http://127.0.0.1:${ports.h2c}`).open('/status/503', headers, false)
  const [, flags] = await once(stream, 'response')
  t.ok(flags & constants.NGHTTP2_FLAG_END_STREAM)
  stream.destroy()
  t.match(await logged({ path: '/status/503' }), { status: 503 })
})
