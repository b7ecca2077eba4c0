import t from 'tap'
import { httpServer } from '../../support/servers.js'
import { serve } from '../../support/service.js'

const VALUES = {
  '/latest/meta-data/': 'placement/',
  '/latest/meta-data/placement/': 'region',
  '/latest/meta-data/placement/region': 'eu-1',
  '/latest/meta-data/iam/security-credentials/role': 'keys',
}

/** `token` is how the token request goes: 'given', 'unknown' (v1 only) or 'dropped' (the hop limit). */
async function withMetadata(t, { token, required }, env) {
  const service = await httpServer(t, (request, response) => {
    if (request.method === 'PUT') {
      if (token === 'given' && request.headers['x-aws-ec2-metadata-token-ttl-seconds'])
        response.end('a-token')
      else if (token !== 'dropped') response.writeHead(405).end()
    } else if (required && request.headers['x-aws-ec2-metadata-token'] !== 'a-token')
      response.writeHead(401).end()
    else response.writeHead(VALUES[request.url] ? 200 : 404).end(VALUES[request.url])
  })
  return { ...(await serve(t, { AWS_METADATA_URL: service.url, ...env })), asked: service.requests }
}

t.test('IMDSv2, never through a proxy, with good answers cached for a minute', async (t) => {
  const { request, asked } = await withMetadata(
    t,
    { token: 'given', required: true },
    { http_proxy: '127.0.0.1:9' },
  )
  const gets = () => asked.filter(({ method }) => method === 'GET').length
  for (let i = 0; i < 2; i++) {
    t.strictSame((await request('/aws/placement/region')).json, { 'placement/region': 'eu-1' })
    t.equal((await request('/aws/none')).status, 404)
  }
  t.equal(gets(), 3)
  const later = Date.now() + 60_001
  t.capture(Date, 'now', () => later)
  await request('/aws/placement/region')
  t.equal(gets(), 4)
})

t.test("a folder's trailing slash is passed on, and stays in the key", async (t) => {
  const { request } = await withMetadata(t, { token: 'given' })
  for (const path of [
    '/aws/placement/',
    '/aws/placement/?a=b',
    '/aws/placement%2F',
    '/delay/0/aws/placement/',
  ])
    t.strictSame((await request(path)).json, { 'placement/': 'region' }, path)
})

t.test('without a token', async (t) => {
  // Built before the tests overlap, since building an app blocks the event loop while their deadlines run.
  const v1 = {
    unknown: await withMetadata(t, { token: 'unknown' }),
    dropped: await withMetadata(t, { token: 'dropped' }),
  }
  const v2Only = await withMetadata(t, { token: 'dropped', required: true })
  const unreachable = await serve(t)
  const silent = await serve(t, { AWS_METADATA_URL: (await httpServer(t, () => {})).url })
  t.jobs = 3

  t.test('falls back to v1', async (t) => {
    for (const [token, { request }] of Object.entries(v1))
      t.equal((await request('/aws/placement/region')).status, 200, token)
  })

  t.test('a dropped token request points to the hop limit', async (t) => {
    const { status, json } = await v2Only.request('/aws/placement/region')
    t.equal(status, 502)
    t.match(json.detail, /401.*hop limit/)
  })

  t.test('unreachable or silent is a 502 with the reason', async (t) => {
    for (const [{ request }, reason] of [
      [unreachable, 'ConnectionError'],
      [silent, 'ReadTimeout'],
    ]) {
      const { status, json } = await request('/aws/ami-id')
      t.hasStrict(
        { status, ...json },
        { status: 502, message: 'aws metadata endpoint not available', reason },
      )
    }
  })
})

t.test('it stays under latest/meta-data/ and away from credentials', async (t) => {
  const { request, asked } = await withMetadata(t, { token: 'given' })
  for (const path of [
    '../user-data',
    '%2e%2e/user-data',
    '..%2fuser-data',
    '%252e%252e/x',
    '..%5cx',
    'a%3Fb',
    'iam/security%252dcredentials',
  ]) {
    t.equal((await request(`/aws/${path}`)).status, 400, path)
  }
  for (const path of [
    'iam/security-credentials/role',
    'iam//Security%2Dcredentials/',
    'identity-credentials/ec2',
  ]) {
    t.match(await request(`/aws/${path}`), { status: 403, text: /AWS_ALLOW_CREDENTIALS/ }, path)
  }
  t.strictSame(asked, [])
  const allowed = await withMetadata(t, { token: 'given' }, { AWS_ALLOW_CREDENTIALS: 'yes' })
  t.match((await allowed.request('/aws/iam/security-credentials/role')).text, 'keys')
})

t.test('/aws/ lists the top folder, unless the route is disabled', async (t) => {
  const { request } = await withMetadata(t, { token: 'given' })
  for (const path of ['/aws/', '/aws']) t.strictSame((await request(path)).json, { '/': 'placement/' })
  for (const DISABLED_ROUTES of ['/aws', '/aws/*']) {
    const pod = await withMetadata(t, { token: 'given' }, { DISABLED_ROUTES })
    for (const path of ['/aws/', '/aws/placement/'])
      t.match(await pod.request(path), { status: 404, text: /disabled/ })
  }
})
