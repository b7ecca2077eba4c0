import { gzipSync } from 'node:zlib'
import t from 'tap'
import { makeBin } from '../../plugins/bins/suite/client.js'
import { serve } from '../../support/service.js'

/** Each gives a function that calls something with that response. */
const OWNERS = {
  async stub(t, response) {
    const { request } = await serve(t, { STUBS: JSON.stringify([{ path: '/hook', ...response }]) })
    return (query, options) => request(`/hook${query}`, options)
  },
  async bin(t, response) {
    const service = await serve(t)
    const { id } = await makeBin(service, { response })
    return (query, options) => service.request(`/b/${id}${query}`, options)
  },
}
const HOSTILE = '", "admin": true, "x": "<b>\\\r\nSet-Cookie: é; {query.a}$&'

for (const [name, answering] of Object.entries(OWNERS)) {
  t.test(`a ${name} answers with what the request holds`, async (t) => {
    const body = '{query.hub.challenge}|{header.X-Id}|{json.a.1.b}|{json.id}|{form.text}|{challenge}'
    const call = await answering(t, { template: true, body })
    const json = '{"a": [0, {"b": "gr\\u00fc\\ud800"}], "id": 12345678901234567890}'
    const answer = await call('?hub.challenge=a+b&hub.challenge=c&challenge=d', {
      headers: { 'x-id': '7' },
      body: json,
    })
    t.equal(answer.text, 'a b|7|grü\ufffd|12345678901234567890||{challenge}')
    t.hasStrict(answer.headers, { 'content-security-policy': 'sandbox', 'x-content-type-options': 'nosniff' })
    t.equal((await call('', { body: 'text=a%26b' })).text, '||||a&b|{challenge}')
    const packed = { body: gzipSync('{"id": "z"}'), headers: { 'content-encoding': 'gzip' } }
    t.equal((await call('', packed)).text, '|||z||{challenge}')
    t.equal((await call('', { body: '{"id": 1' })).text, '|||||{challenge}')
  })

  t.test(`a ${name} without template: true answers as written`, async (t) => {
    const call = await answering(t, { body: '{a} {query.a}', headers: { 'X-A': '{query.a}' } })
    t.hasStrict(await call('?a=1'), { text: '{a} {query.a}', headers: { 'x-a': '{query.a}' } })
  })

  t.test(`the caller's text stays text in a ${name}`, async (t) => {
    const query = `?a=${encodeURIComponent(HOSTILE)}`
    const headers = { 'X-Whole': '{query.a}', 'X-Origin': '{header.origin}', Location: '/next?a={query.a}' }
    const body = '{"in": "\\"{query.a}", "bare": {query.a}, "id": {json.id}, "none": {json.none}}'
    const call = await answering(t, { template: true, body, headers })
    const answer = await call(query, { body: '{"id": [1]}', headers: { origin: 'https://a.test' } })
    t.strictSame(answer.json, { in: `"${HOSTILE}`, bare: HOSTILE, id: [1], none: null })
    t.hasStrict(answer.headers, {
      'content-type': 'application/json; charset=utf-8',
      'x-whole': HOSTILE.replace('\r\n', '%0D%0A').replace('é', '%C3%A9'),
      'x-origin': 'https://a.test',
      location: `/next${query}`,
      'set-cookie': undefined,
    })
    const page = await answering(t, {
      template: true,
      body: '<p>{query.a}',
      headers: { 'Content-Type': '{query.type}' },
    })
    t.equal((await page('?type=text/html&a=<b>')).text, '<p>&#60;b&#62;')
  })

  t.test(`what a ${name} reads and adds is bounded`, async (t) => {
    const call = await answering(t, {
      template: true,
      body: '{json.a}'.repeat(100),
      headers: { 'X-A': '{query.a}' },
    })
    t.match(await call('', { json: { a: 'x'.repeat(1000) } }), {
      status: 413,
      text: /64 KiB to the response's body/,
    })
    t.match(await call(`?a=${'x'.repeat(9000)}`), { status: 413, text: /8 KiB to the response's headers/ })
    t.match(await call('', { json: { b: 'x'.repeat(2 ** 20) } }), { status: 413, text: /1 MiB/ })
  })
}

t.test("a stub mixes in its path's parameters, and is told of a missing or misplaced template", async (t) => {
  const stubs = [
    { path: '/a/:id', template: true, body: '{id} {query.q}' },
    { path: '/b', body: '{query.q}' },
  ]
  const { request, logged } = await serve(t, { STUBS: JSON.stringify(stubs) })
  t.equal((await request('/a/%7Bquery.q%7D?q={id}')).text, '{query.q} {id}')
  await logged(/stub for \/b answers \{query.q\} as written/)
  await t.rejects(serve(t, { STUBS: '[{path: /a, echo: true, template: true}]' }), /template: goes with body/)
})
