import fc from 'fast-check'
import t from 'tap'
import { formatAllowance, inherit, share } from '../../../../dist/plugins/mirror/chain/allowance.js'
import { holds, neverCrashes } from '../../../support/properties.js'
import { freePort, httpServer } from '../../../support/servers.js'
import { serve } from '../../../support/service.js'

const PATIENT = { CHAIN_TIMEOUT: '60s' }
const count = ({ calls }) => calls.reduce((sum, call) => sum + 1 + count(call), 0)

t.test('a few pods form an application that fails with its upstreams', async (t) => {
  const db = await serve(t, { POD_NAME: 'db' })
  const web = await httpServer(t)
  const api = await serve(t, { ...PATIENT, POD_NAME: 'api', UPSTREAMS: db.url, EGRESS_DENY: '*' })
  const front = await serve(t, {
    ...PATIENT,
    POD_NAME: 'front',
    AUTH_TOKEN: 't',
    UPSTREAMS: `${api.url}, ${web.url}/`,
  })
  t.match(await front.request('/call'), {
    status: 200,
    json: {
      pod: 'front',
      calls: [{ pod: 'api', calls: [{ pod: 'db', status: 'ok' }] }, { url: `${web.url}/` }],
    },
  })

  await db.post('/faults', { status: 503 })
  t.match(await front.request('/call'), {
    status: 502,
    json: {
      message: /^front -> api -> http:\S+\/call: answered 503/,
      calls: [{ status_code: 502, broke: false, calls: [{ pod: 'db', broke: true }] }, { status: 'ok' }],
    },
  })
  const tree = (await db.post('/chain', { hops: [`${front.url}/call`], timeout: 60 })).json
  t.match(tree.message, /^db -> front -> api -> /, 'a chain that ends at /call shows its tree')
})

t.test(
  'only the headers that the operator names are passed on, and secrets in URLs stay hidden',
  async (t) => {
    const web = await httpServer(t, (_request, response) => response.writeHead(404).end())
    const { request } = await serve(t, {
      ...PATIENT,
      UPSTREAMS: `http://u:hunter2@${web.address}`,
      UPSTREAMS_FORWARD_HEADERS: 'X-Canary',
    })
    const answer = await request('/call', {
      headers: { 'x-canary': '1', authorization: 'Bearer x', b3: '0' },
    })
    t.hasStrict(web.requests[0].headers, {
      'x-canary': '1',
      b3: '0',
      authorization: `Basic ${btoa('u:hunter2')}`,
    })
    t.match(answer, { status: 502, text: /end it with \// })
    t.notMatch(answer.text, /hunter2/)
  },
)

t.test('a loop ends at the limits, which a caller cannot raise', async (t) => {
  const looped = async (width, env) => {
    const port = await freePort()
    const UPSTREAMS = Array(width).fill(`http://127.0.0.1:${port}`).join()
    const pod = await serve(t, { ...PATIENT, PORT: String(port), UPSTREAMS, ...env })
    return pod.request('/call', { headers: { 'x-infrabin-chain': 'depth=999; calls=99999; ms=99999' } })
  }
  const narrow = await looped(1, { CHAIN_MAX_DEPTH: '4' })
  t.match(narrow, { status: 502, json: { message: /508: .*CHAIN_MAX_DEPTH.*loop/ } })
  t.equal(count(narrow.json), 4)
  const wide = await looped(3, { CHAIN_MAX_CALLS: '20' })
  t.match(wide.json.message, /CHAIN_MAX_CALLS/)
  t.equal(count(wide.json), 12)
})

t.test('settings that cannot work stop the start', async (t) => {
  await t.rejects(serve(t, { UPSTREAMS: 'api:8080' }), {
    problems: [/^UPSTREAMS: .*not an http or https URL/],
  })
  await t.rejects(serve(t, { UPSTREAMS: 'http://a.test http://b.test', CHAIN_MAX_CALLS: '1' }), {
    problems: [/^UPSTREAMS: .*CHAIN_MAX_CALLS/],
  })
})

t.test('allowances', async (t) => {
  const own = { depth: 10, calls: 256, ms: 10_000 }
  const some = fc.record({ depth: fc.nat(20), calls: fc.nat(500), ms: fc.nat(20_000) })
  const edited = fc
    .tuple(some, fc.nat(30), fc.string())
    .map(([each, at, text]) => formatAllowance(each).slice(0, at) + text)
  neverCrashes(t, 'any header is read or refused', edited, (header) => inherit(own, header))
  holds(t, 'the lower of each limit holds', some, (given) => {
    const got = inherit(own, formatAllowance(given))
    return Object.keys(own).every((key) => got[key] === Math.min(own[key], given[key]))
  })
  holds(
    t,
    'shares never add up to more than there was',
    fc.tuple(fc.integer({ min: 1, max: 50 }), fc.nat(500)),
    ([width, spare]) => {
      const { calls } = share({ ...own, calls: width + spare }, width)
      return calls >= 0 && width * calls <= spare
    },
  )
})
