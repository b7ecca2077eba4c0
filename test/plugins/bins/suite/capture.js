import { randomBytes } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { rawCall } from '../../../support/client.js'
import { makeBin } from './client.js'

export function captureTests(t, serve) {
  t.test('a request is stored with its description', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const sent = await service.request(`/b/${bin.id}/hooks/%zz?a=1&a=2`, {
      method: 'PUT',
      body: Buffer.from('{"grüße": "🙂"}'),
      headers: { 'Content-Type': 'application/json', 'X-Twice': ['one', 'tw\xf6'] },
    })
    t.equal(sent.headers['x-infrabin-capture-id'], sent.json.id)
    const { json } = await service.request(`${bin.path}/requests/${sent.json.id}`)
    t.hasStrict(json, {
      id: sent.json.id,
      bin: bin.id,
      method: 'PUT',
      path: `/b/${bin.id}/hooks/%zz`,
      raw_query: 'a=1&a=2',
      headers: { 'x-twice': ['one', 'tw\xf6'] },
      client: { address: '127.0.0.1' },
      json: { grüße: '🙂' },
    })
    t.strictSame(await bin.page(), { requests: [json], next: null })
  })

  t.test('every kind of method, and a chunked body with a trailer', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const methods = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PROPFIND', 'DELETE']
    for (const method of methods) await bin.send(method, { method })
    t.strictSame(
      (await bin.all()).reverse().map(({ method, body }) => [method, body]),
      methods.map((method) => [method, method]),
    )
    const head = `POST /b/${bin.id} HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked`
    await rawCall(service.port, `${head}\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\nSum: 6\r\n\r\n`)
    t.hasStrict((await bin.all())[0], { body: 'abc', trailers: [['Sum', '6']] })
  })

  t.test('the body downloads byte for byte, and never as a page', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    for (const [body, headers] of [
      [Buffer.alloc(0), {}],
      [randomBytes(1_500_000), {}],
      [Buffer.from('<script>alert(1)</script>'), { 'content-type': 'text/html' }],
      [Buffer.from('\ufeff{"a":  1.0\r\n'), { 'content-type': 'application/json' }],
      [gzipSync('packed'), { 'content-encoding': 'gzip' }],
    ]) {
      const { id } = (await bin.send(body, { headers })).json
      const download = await service.request(`${bin.path}/requests/${id}/body`)
      t.ok(download.body.equals(body))
      t.hasStrict(download.headers, {
        'content-type': 'application/octet-stream',
        'content-security-policy': 'sandbox',
      })
    }
    t.hasStrict((await bin.all())[0], { body: 'packed', compressed: { encoding: 'gzip' } })
  })

  t.test('a bin gives its own response, inside the sandbox', async (t) => {
    const service = await serve(t)
    const answer = async (response) => {
      const bin = await makeBin(service, { response })
      const sent = await bin.send('x')
      t.equal(sent.headers['x-infrabin-capture-id'], (await bin.all())[0].id)
      return sent
    }
    const headers = {
      'Content-Type': 'text/html',
      'Set-Cookie': ['a=1', 'b=2'],
      'Content-Security-Policy': '',
    }
    t.hasStrict(await answer({ status: 503, headers, body: '<b>é</b>' }), {
      status: 503,
      text: '<b>é</b>',
      headers: {
        'content-type': 'text/html',
        'set-cookie': ['a=1', 'b=2'],
        'content-security-policy': 'sandbox',
      },
    })
    t.match(await answer({ body: { ok: [] } }), { text: '{"ok":[]}', headers: { 'content-type': /json/ } })
    t.match(await answer({ status: 202 }), { status: 202, text: /^{"id":/ })
    t.hasStrict(await answer({ status: 204 }), { status: 204, text: '' })
    t.hasStrict(await answer({ body: '' }), { status: 200, text: '' })
  })

  t.test('pages neither repeat nor skip while the bin changes', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const ids = await bin.fill(...'abcdefghijk')
    const first = await bin.page('?limit=4')
    await bin.send('later')
    for (const id of [first.next, ids[5]])
      t.equal((await service.request(`${bin.path}/requests/${id}`, { method: 'DELETE' })).status, 204)
    const second = await bin.page(`?limit=6&before=${first.next}`)
    t.strictSame(
      [first, second].map(({ requests }) => requests.map(({ body }) => body).join('')),
      ['kjih', 'gedcba'],
    )
    t.equal(second.next, null)
    t.hasStrict(await bin.info(), { count: 10, received: 12, dropped: 0 })
    t.match(await service.request(`${bin.path}/requests/${ids[5]}`), { status: 404, text: /has no request/ })
  })

  t.test('a page of large requests is short, even of those that are large only unpacked', async (t) => {
    const service = await serve(t)
    const text = 'x'.repeat(1_200_000)
    for (const [body, headers] of [[text], [gzipSync(text), { 'content-encoding': 'gzip' }]]) {
      const bin = await makeBin(service)
      for (let i = 0; i < 3; i++) await bin.send(body, { headers })
      t.equal((await bin.page()).requests.length, 1)
      t.strictSame(
        (await bin.bodies()).map((each) => each === text),
        [true, true, true],
      )
    }
  })
}
