import t from 'tap'
import { basic } from '../../support/client.js'
import { serve } from '../../support/service.js'
import { run } from '../support/tools.js'
import { compare } from './compare.js'
import { realProgram } from './programs.js'

const BINARY = Buffer.from([0xff, 0xfe, 0x00, 0xfb, 0xf0, 0x41])
const FORM = 'application/x-www-form-urlencoded'
const typed = (type, body, method = 'POST') => ({ method, body, headers: { 'content-type': type } })
const sent = (headers) => ({ headers })

function multipart(...parts) {
  const pieces = parts.flatMap(([disposition, content]) => [
    `--cut\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n`,
    content,
    '\r\n',
  ])
  const body = Buffer.concat([...pieces, '--cut--\r\n'].map((piece) => Buffer.from(piece)))
  return typed('multipart/form-data; boundary=cut', body)
}

const PROXIED = sent({
  'x-forwarded-for': ['10.0.0.1, 10.0.0.2', '10.0.0.3'],
  'x-forwarded-proto': 'https',
  'x-request-id': 'one',
  'X-B3-TraceId': 'abc',
  'x-k8s-node': ['a', 'b'],
  'x-forwarded-client-cert': 'By=spiffe://a;Subject="";URI=spiffe://b',
  via: '1.1 edge',
  origin: 'https://app.test',
})

const BODIES = [
  { method: 'POST' },
  { body: 'no type' },
  typed('text/plain', 'grüße\n"\u0001'),
  typed('text/plain', '{"a":1}'),
  typed('application/json', '{"z":[1,{"b":null,"a":1.5}],"__proto__":{},"é":"<&>","e":[]}'),
  typed('application/json; charset=utf-8', '"text"'),
  typed('application/json', JSON.stringify({ long: Array(20_000).fill('é"') })),
  typed('application/octet-stream', BINARY),
  typed('image/png', Buffer.alloc(400_000, BINARY)),
  typed(FORM, 'a=1&b=x+y&a=%C3%A9&empty='),
  multipart(
    ['name="a"', '1'],
    ['name="a"', 'é'],
    ['name="text"; filename="a.txt"', 'one\r\n\u0002two'],
    ['name="image"; filename="a.png"\r\nContent-Type: image/png', BINARY],
    ['name="bare"; filename="a.bin"', BINARY],
  ),
  { body: 'in chunks', headers: { 'transfer-encoding': 'chunked', 'content-type': 'text/plain' } },
]

const BOTH = [
  // As text, since tutorials grep the indented lines.
  ['/get?b=1&a=2&b=3&empty&sp=a+b%20c', 'text', PROXIED],
  ['/headers', 'text', PROXIED],
  ['/anything/a/b?c=d', 'text', typed('application/json', '{"b":[1,{}],"a":{"d":true,"c":null}}')],
  ['/get?show_env=1&%C3%A9=%E2%82%AC&__proto__=1', 'json', PROXIED],
  ['/get', 'json', sent({ 'x-forwarded-ssl': 'on', 'cf-connecting-ip': '10.0.0.9' })],
  ['/get', 'size', { method: 'HEAD' }],
  ['/get', 'status', { method: 'POST' }],
  ['/post', 'status'],
  [
    '/post',
    'head',
    { method: 'OPTIONS', headers: { origin: 'https://a.test', 'access-control-request-headers': 'x-a' } },
  ],
  ...BODIES.map((options) => ['/post?q=1', 'json', options]),
  ...['PUT', 'PATCH', 'DELETE'].map((method) => [
    `/${method.toLowerCase()}`,
    'json',
    typed(FORM, 'a=1', method),
  ]),
  ...['GET', 'DELETE', 'TRACE'].map((method) => ['/anything', 'json', { method }]),
  ['/ip'],
  ['/ip', 'json', PROXIED],
  ['/user-agent', 'json', sent({ 'user-agent': 'curl/8' })],
  ['/user-agent'],
  ['/uuid', 'shape'],
  ['/gzip?a=1', 'json', PROXIED],
  ['/deflate'],
  ...[200, 204, 300, 301, 302, 303, 304, 305, 307, 308, 401, 402, 418, 503, '200:0,500:1'].map((code) => [
    `/status/${code}`,
    'head',
  ]),
  ['/status/500', 'size', { method: 'PUT' }],
  ['/status/406', 'shape'],
  ['/status/teapot', 'status'],
  ['/status/200,x', 'status'],
  ['/response-headers?X-A=1&X-A=2&X-B=3', 'text'],
  ['/response-headers', 'text', { method: 'POST' }],
  ['/delay/0.01?a=1'],
  ['/delay/0', 'json', typed('application/json', '{"a":1}')],
  ['/bytes/1000?seed=1', 'size'],
  ['/bytes/200000', 'size'],
  ['/bytes/many', 'status'],
  ['/stream-bytes/5000?chunk_size=7', 'size'],
  ['/stream/3?a=1', 'lines'],
  ['/stream/0', 'lines'],
  ['/stream/101', 'lines'],
  ['/drip?numbytes=3&duration=0.02&delay=0&code=503', 'text'],
  ['/drip?numbytes=0', 'status'],
  ['/range/100000', 'text'],
  ['/range/30?duration=0.03', 'text'],
  ['/range/0', 'status'],
  ...['3-30', '0-49', '40-', '-5', '-500'].map((range) => [
    '/range/50',
    'text',
    sent({ range: `bytes=${range}` }),
  ]),
  ...['40-60', '50-', '9-3'].map((range) => ['/range/50', 'status', sent({ range: `bytes=${range}` })]),
  ...['redirect', 'relative-redirect', 'absolute-redirect'].flatMap((name) =>
    [1, 3].map((n) => [`/${name}/${n}`, 'head']),
  ),
  ['/redirect/2?absolute=true', 'head'],
  ['/redirect/x', 'status'],
  ['/redirect-to?url=http://a.test/b%3Fc&status_code=307', 'head', { method: 'POST' }],
  ['/redirect-to?url=/get', 'head'],
  ['/redirect-to?url=get', 'status'],
  ['/redirect-to?url=/get&status_code=200', 'status'],
  ['/links/3', 'head'],
  ['/links/3/1', 'text'],
  ['/links/0/0', 'text'],
  ['/links/300/0', 'status'],
  ['/cookies', 'json', sent({ cookie: 'a=1; b="x y"; a=2; c=' })],
  ['/cookies/set?a=1&b=x%20y&a=2&c=%22%3B%C3%A9,', 'head'],
  ['/cookies/set?a=1', 'head', PROXIED],
  ['/cookies/delete?a&b=1', 'head'],
  ['/basic-auth/me/p%40ss', 'json', sent(basic('me', 'p@ss'))],
  ['/basic-auth/me/pass', 'head', sent(basic('me', 'wrong'))],
  ['/hidden-basic-auth/me/pass', 'json', sent(basic('me', 'pass'))],
  ['/hidden-basic-auth/me/pass', 'head'],
  ['/bearer', 'json', sent({ authorization: 'Bearer abc' })],
  ['/bearer', 'head', sent(basic('a', 'b'))],
  ['/digest-auth/auth/me/pass', 'head'],
  ['/digest-auth/auth/me/pass/SHA-256', 'head'],
  ['/cache'],
  ['/cache', 'head', sent({ 'if-none-match': 'x' })],
  ['/cache/60'],
  ...[{}, { 'if-none-match': '"a", W/"v1"' }, { 'if-none-match': 'v1' }, { 'if-none-match': '*' }]
    .concat([{ 'if-match': '"v1"' }, { 'if-match': '"v2"' }, { 'if-match': '"v2"', 'if-none-match': '"v3"' }])
    .map((headers) => ['/etag/v1', 'head', sent(headers)]),
  ['/base64/w6k_Pz4-', 'text'],
  ['/base64/a', 'status'],
  ...['png', 'jpeg', 'webp', 'svg'].map((kind) => [`/image/${kind}`, 'type']),
  ['/image/gif', 'status'],
  ...['image/*', 'image/jpeg', 'image/png,image/webp', '*/*'].map((accept) => [
    '/image',
    'type',
    sent({ accept }),
  ]),
  ['/image', 'type'],
  ['/json', 'shape'],
  ['/robots.txt', 'text'],
  ...['/', '/xml', '/html', '/encoding/utf8', '/deny', '/forms/post'].map((path) => [path, 'type']),
]

const DIGEST = { username: 'me', realm: 'r', nonce: 'n', uri: '/', response: 'wrong' }
const authorization = `Digest ${Object.entries(DIGEST)
  .map(([name, value]) => `${name}="${value}"`)
  .join(', ')}`

const ONLY = {
  httpbin: [
    ['/brotli'],
    ['/post', 'json', typed('application/json', '{"broken"')],
    ['/post', 'text', typed('application/json', '12345678901234567890123')],
    ['/anything', 'status', { method: 'PROPFIND' }],
    ['/drip', 'status', { method: 'POST' }],
    ['/range/102401', 'status'],
    ['/cookies/set/a/b%20c', 'head'],
    ['/cookies', 'json', sent({ cookie: 'c="\\"\\073\\303\\251"' })],
    ['/digest-auth/auth-int/me/pass/SHA-512/2', 'head'],
    ['/digest-auth/auth/me/pass', 'head', sent({ authorization })],
    ['/digest-auth/auth/me/pass/MD5/3', 'head', sent({ authorization, cookie: 'stale_after=0' })],
    ['/digest-auth/auth/me/pass?require-cookie=1', 'json', sent({ authorization, cookie: 'fake=no' })],
  ],
  'go-httpbin': [
    ['/get', 'json', sent({ 'x-private-one': '1', x_under: '2', 'x-name': 'Ã©' })],
    ['/anything', 'json', { method: 'PROPFIND' }],
    ['/post', 'json', multipart(['name="f"; filename="1"', 'one'], ['name="f"; filename="2"', 'two'])],
    ['/post', 'error', typed('application/json', '{"broken"')],
    ['/post', 'error', typed('multipart/form-data; boundary=cut', 'no parts')],
    ...[
      '/brotli',
      '/status/600',
      '/delay/11',
      '/delay/soon',
      '/bytes/1048577',
      '/bytes/1?seed=x',
      '/redirect/0',
    ]
      .concat([
        '/redirect-to',
        '/drip?duration=9',
        '/sse?count=0',
        '/jsonl?jitter=2',
        '/unstable?failure_rate=2',
      ])
      .concat([
        '/base64/rot13/abcd',
        '/digest-auth/auth-int/a/b',
        '/digest-auth/auth/a/b/SHA-1',
        '/trailers?Host=a',
      ])
      .map((path) => [path, 'error']),
    ['/status/418', 'text'],
    // gunicorn drops httpbin's Proxy-Authenticate.
    ['/status/407', 'head'],
    ['/delay/5ms'],
    ['/basic-auth/me/pass', 'json', sent(basic('you', 'pass'))],
    ['/cookies/set?a=1&attr[SameSite]=lax&attr[HttpOnly]=0&attr[Domain]=a.test&attr[Path]=/x', 'head'],
    ['/head', 'size', { method: 'HEAD' }],
    ['/hostname', 'shape'],
    ['/version', 'type'],
    ['/ip?format=text', 'text'],
    ['/dump/request?a=1', 'text', { body: 'text', headers: { 'x-b': ['1', '2'], 'x-a': '3' } }],
    ['/base64/encode/%C3%A9%3F%3F', 'text'],
    ['/base64/decode/e30=?content-type=application/json', 'text'],
    ['/jsonl?count=3&duration=20ms&jitter=0.5', 'lines'],
    ['/sse?count=3&duration=20ms', 'events'],
    ['/trailers?X-C=1'],
    ['/unstable?failure_rate=1', 'text'],
    ['/unstable?failure_rate=0', 'text'],
    ['/upload', 'json', typed('image/png', BINARY, 'PUT')],
    ['/upload', 'status'],
  ],
}

const ENV = { EXCLUDE_HEADERS: 'X-Private-*', HTTPBIN_ENV_COLOR: 'blue' }

for (const [COMPAT, own] of Object.entries(ONLY)) {
  t.test(`COMPAT=${COMPAT} answers as the real program does`, async (t) => {
    const urls = { theirs: await realProgram(t, COMPAT, ENV), ours: (await serve(t, { COMPAT, ...ENV })).url }
    await compare(t, urls, [...BOTH, ...own])
    if (COMPAT === 'go-httpbin') await compare(t, urls, [['/env']], ({ status, body }) => ({ status, body }))

    const curl = (url, args) => run(t, 'curl', ['-s', '--noproxy', '*', '-w', '%{http_code}', ...args, url])
    const same = async (path, args, wanted) => {
      const ours = await curl(urls.ours + path, args)
      t.equal(ours, await curl(urls.theirs + path, args), `curl ${args.join(' ')} ${path}`)
      t.match(ours, wanted)
    }
    const digest = ['--digest', '-u', 'me:pass', '-b', '']
    for (const rest of ['', '/SHA-256']) await same(`/digest-auth/auth/me/pass${rest}`, digest, /true.*200$/s)
    if (COMPAT === 'httpbin') await same('/digest-auth/auth-int/me/pass/MD5/2', digest, /true.*200$/s)
    await same('/digest-auth/auth/me/other', [...digest, '-o', '/dev/null'], /^401$/)
    await same('/cookies/set?a=x%20y', ['-L', '-b', ''], /"a": "x y"/)
  })
}
