import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { Http1Request } from '../../../dist/server/http1/request.js'
import { rawCall } from '../../support/client.js'
import { serve } from '../../support/service.js'

const CHUNKS = 100_000
/** Node reads 64 KiB at a time, and each chunk takes six bytes. */
const ONE_READ = 65_536 / 6
const TINY = `Transfer-Encoding: chunked\r\n\r\n${'1\r\nx\r\n'.repeat(CHUNKS)}0\r\n\r\n`
const LAST = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n'

for (const [name, handle] of Object.entries({
  read: (request, response) => request.resume().on('end', () => response.end()),
  unread: (_request, response) => response.end(),
})) {
  t.test(`a body of tiny chunks that is ${name} lets the event loop turn after each read`, async (t) => {
    const turns = [0]
    class Counting extends Http1Request {
      push(chunk) {
        if (chunk) turns[turns.length - 1]++
        return super.push(chunk)
      }
    }
    const server = createServer({ IncomingMessage: Counting }, handle).listen(0, '127.0.0.1')
    await once(server, 'listening')
    let next = setImmediate(function turn() {
      if (turns.at(-1) > 0) turns.push(0)
      next = setImmediate(turn)
    })
    t.teardown(() => {
      clearImmediate(next)
      server.close()
    })
    await rawCall(server.address().port, `POST / HTTP/1.1\r\nHost: a\r\n${TINY}${LAST}`)
    t.equal(
      turns.reduce((sum, count) => sum + count),
      CHUNKS,
    )
    t.ok(Math.max(...turns) < 2 * ONE_READ, `at most ${Math.max(...turns)} chunks in a turn`)
  })
}

t.test('tiny chunks arrive whole, and the connection serves the next request', async (t) => {
  const { ports } = await serve(t)
  const sha256 = createHash('sha256').update('x'.repeat(CHUNKS)).digest('hex')
  const requests = ['/upload', '/status/204', '/delay/0'].map((path) => `POST ${path} HTTP/1.1\r\n${TINY}`)
  const { body } = await rawCall(ports.http, requests.join('') + LAST)
  t.match(body, new RegExp(`${sha256}.*HTTP/1.1 204.*HTTP/1.1 200.*HTTP/1.1 200.*is running`, 's'))
})

t.test('routes that read a body do not wait for one that a request lacks', async (t) => {
  const { ports } = await serve(t, { STUB: '/stub 200 hi' })
  for (const path of ['/upload', '/delay/0/upload', '/echo', '/mirror', '/drip?duration=0', '/stub']) {
    const { status } = await rawCall(ports.http, `POST ${path} HTTP/1.1\r\nConnection: close\r\n\r\n`)
    t.equal(status, 200, path)
  }
})
