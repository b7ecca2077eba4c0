import { constants } from 'node:http2'
import fc from 'fast-check'
import t from 'tap'
import { rawSocket } from '../../support/client.js'
import { SEEDED } from '../../support/properties.js'
import { serve } from '../../support/service.js'
import { until } from '../../support/until.js'

const HEADERS = 1
const SETTINGS = 4
const END_STREAM_AND_HEADERS = 5

function frame(type, flags, stream, payload = Buffer.alloc(0)) {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, stream])
  head.writeUIntBE(payload.length, 0, 3)
  return Buffer.concat([head, payload])
}

/** By hand, because Node's client refuses to repeat the same headers that its server does. */
function request(pairs) {
  const literal = (text) => [text.length, ...Buffer.from(text, 'latin1')]
  const block = Buffer.from(pairs.flatMap(([name, value]) => [0, ...literal(name), ...literal(value)]))
  const preface = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')
  return Buffer.concat([preface, frame(SETTINGS, 0, 0), frame(HEADERS, END_STREAM_AND_HEADERS, 1, block)])
}

/** The HTTP/2 layer itself turns these away. */
const REFUSED =
  /^(:.*|connection|content-length|host|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/
const NAMES = Object.entries(constants)
  .filter(([key, name]) => key.startsWith('HTTP2_HEADER_') && !REFUSED.test(name))
  .map(([, name]) => name)

t.test('/mirror answers whatever headers are repeated', async (t) => {
  const { ports, logs } = await serve(t, { H2C_PORT: '0' })
  let sent = 0
  const answered = async (pairs) => {
    const id = String(++sent)
    const socket = await rawSocket(ports.h2c)
    const pseudo = Object.entries({
      ':method': 'GET',
      ':scheme': 'http',
      ':authority': 'a',
      ':path': '/mirror',
    })
    socket.write(request([...pseudo, ['x-request-id', id], ...pairs, ...pairs]))
    const { status } = await until(() => logs.find((line) => line.request_id === id))
    socket.destroy()
    return status === 200 && !logs.some(({ level }) => level === 'error')
  }
  t.ok(await answered(NAMES.map((name) => [name, 'x'])))
  const names = fc.constantFrom(...NAMES, '__proto__', 'constructor')
  const pairs = fc.array(fc.tuple(names, fc.stringMatching(/^[!-~\xa1-\xff]{0,20}$/)))
  await t.resolves(fc.assert(fc.asyncProperty(pairs, answered), { ...SEEDED, numRuns: 60 }))
})
