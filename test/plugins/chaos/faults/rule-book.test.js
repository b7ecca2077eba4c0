import t from 'tap'
import { TokenBucket } from '../../../../dist/lib/limiters.js'
import { serve } from '../../../support/service.js'
import { nearRate, repeat, tally } from '../../../support/statistics.js'

const REQUEST = { method: 'GET', path: '/', headers: {} }
const DRAWS = 20_000

async function draws(t, rules) {
  const { app } = await serve(t, { FAULTS: JSON.stringify(rules), CHAOS_SEED: 'test' })
  return Array.from({ length: DRAWS }, () => app.faults.draw(REQUEST))
}

t.test('rates hold, from none to all', async (t) => {
  for (const rate of [0, 0.01, 0.3, 1])
    nearRate(t, (await draws(t, [{ rate, status: 503 }])).filter(Boolean).length, DRAWS, rate)
})

t.test('a client sees the rate, the hit count agrees, and a seed repeats it', async (t) => {
  const run = async (count) => {
    const { request, app } = await serve(t, { FAULTS: '{rate: 0.25, status: 503}', CHAOS_SEED: '7' })
    const statuses = await repeat(count, async () => (await request('/')).status)
    t.equal(app.faults.list()[0].hits, tally(statuses, 503))
    return statuses
  }
  const statuses = await run(400)
  nearRate(t, tally(statuses, 503), 400, 0.25)
  t.strictSame(await run(50), statuses.slice(0, 50))
})

t.test('delays add up, and the first rule that ends a request is the last to see it', async (t) => {
  const faults = await draws(t, [
    { delay: '10ms' },
    { rate: 0.5, delay: '5ms', status: '503:3,500:1' },
    { abort: 'close' },
  ])
  const outcomes = faults.map(
    ({ id, delay, status, abort }) => `${id.split(',').length} ${delay} ${status} ${abort}`,
  )
  nearRate(t, tally(outcomes, '2 15 503 undefined'), DRAWS, 0.375)
  nearRate(t, tally(outcomes, '2 15 500 undefined'), DRAWS, 0.125)
  nearRate(t, tally(outcomes, '2 10 undefined close'), DRAWS, 0.5)
})

t.test('percentiles and ranges have their distribution', async (t) => {
  const below = (faults, ms) => faults.filter(({ delay }) => delay < ms).length
  const tailed = await draws(t, [{ delay: { p50: '20ms', p99: '1s' } }])
  nearRate(t, below(tailed, 20), DRAWS, 0.5, 'p50')
  nearRate(t, below(tailed, 1000), DRAWS, 0.99, 'p99')
  const even = await draws(t, [{ delay: '100-200ms' }])
  t.strictSame([below(even, 100), below(even, 200)], [0, DRAWS])
  nearRate(t, below(even, 125), DRAWS, 0.25)
})

t.test('a cap lets its rate through, and saves up no more than a second', async (t) => {
  const bucket = new TokenBucket(10, 1000)
  const passed = (times) => times.filter((now) => bucket.take(now) === 0).length
  t.equal(passed(Array(50).fill(60_000)), 10)
  t.equal(bucket.take(60_000), 100)
  t.equal(passed(Array.from({ length: 5050 }, (_, ms) => 60_000 + ms)), 50)
})

t.test('a rule with `for` goes by itself', async (t) => {
  const { request, post, logged } = await serve(t)
  const { id, created_at, expires_at } = (await post('/faults', { status: 503, for: '50ms' })).json
  t.equal(Date.parse(expires_at) - Date.parse(created_at), 50)
  await logged({ msg: 'fault rule expired', fault: id })
  t.equal((await request('/')).status, 200)
})

t.test('there is a limit to the rules, and matched header values stay out of the log', async (t) => {
  const rule = { match: { headers: { authorization: 'Bearer sesame' } }, status: 503 }
  const { post, logs, logged } = await serve(t, { FAULTS: JSON.stringify(Array(100).fill(rule)) })
  t.match(await post('/faults', rule), { status: 409, text: /limit of 100/ })
  await logged({ status: 409 })
  t.notMatch(JSON.stringify(logs), /sesame/)
})
