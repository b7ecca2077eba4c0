import t from 'tap'
import { rawCall } from '../../support/client.js'
import { serve } from '../../support/service.js'

const BYTES = Buffer.from(Array.from({ length: 256 }, (_, i) => i)).toString('latin1')

t.test('every method gets its headers and body back, byte for byte', async (t) => {
  const { port } = await serve(t)
  for (const method of [
    'GET',
    'HEAD',
    'POST',
    'PUT',
    'DELETE',
    'CONNECT',
    'OPTIONS',
    'TRACE',
    'PATCH',
    'PROPFIND',
  ]) {
    const headers = 'X-One: \xe9\r\nX-One: 2\r\nContent-Type: ;;\r\n'
    const answer = await rawCall(
      port,
      `${method} /mirror HTTP/1.1\r\n${headers}Connection: close\r\nContent-Length: 256\r\n\r\n${BYTES}`,
    )
    t.strictSame([answer.status, answer.body], [200, method === 'HEAD' ? '' : BYTES], method)
    t.match(answer.head, headers)
  }
})

t.test('framing and hop-by-hop headers are its own', async (t) => {
  const { port } = await serve(t)
  const head =
    'Transfer-Encoding: chunked\r\nTrailer: X\r\nConnection: close, upgrade, x-hop\r\nUpgrade: h2c\r\nX-Hop: 1'
  const answer = await rawCall(port, `POST /mirror HTTP/1.1\r\n${head}\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n`)
  t.match(answer, { body: /^abc$/, head: /content-length: 3/ })
  t.notMatch(answer.head, /transfer-encoding|trailer|upgrade|x-hop|content-type:/i)
})

t.test('the caller can neither lift the sandbox nor forge who answered', async (t) => {
  const { request } = await serve(t, { POD_NAME: 'real' })
  const forged = {
    'content-security-policy': 'default-src *',
    'x-content-type-options': 'x',
    'x-infrabin-pod': 'fake',
    'x-infrabin-zone': 'fake',
  }
  const { headers } = await request('/mirror', {
    body: '<script></script>',
    headers: { 'content-type': 'text/html', ...forged },
  })
  t.hasStrict(headers, {
    'content-type': 'text/html',
    'content-security-policy': 'sandbox',
    'x-content-type-options': 'nosniff',
    'x-infrabin-pod': 'real',
    'x-infrabin-zone': undefined,
  })
})
