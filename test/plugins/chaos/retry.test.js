import t from 'tap'
import { AttemptCounter, KEY_LIFETIME_MS, MAX_KEYS } from '../../../dist/plugins/chaos/attempts.js'
import { serve } from '../../support/service.js'

async function statuses({ request }, count, path = '/retry') {
  const seen = []
  while (seen.length < count) seen.push((await request(path)).status)
  return seen
}

t.test('fails MAX_RETRIES times, succeeds once, and starts again', async (t) => {
  const pod = await serve(t, { MAX_RETRIES: '2' })
  t.strictSame(await statuses(pod, 6), [503, 503, 200, 503, 503, 200])
  t.strictSame((await pod.request('/retry/max_retries')).json, { max_retries: 2 })
  t.strictSame(await statuses(await serve(t, { MAX_RETRIES: '0' }), 2), [200, 200])
})

t.test('each key has its own count, failures and status', async (t) => {
  const { request } = await serve(t)
  const attempts = async (key) => {
    const seen = []
    while (seen.length < 4) {
      const { status, headers } = await request(`/retry?key=${key}&failures=2&status=500`, { body: 'x' })
      seen.push(`${headers['x-infrabin-attempt']}:${status}`)
    }
    return seen
  }
  for (const seen of await Promise.all(['a', 'b', '__proto__'].map(attempts)))
    t.strictSame(seen, ['1:500', '2:500', '3:200', '1:500'])
  t.hasStrict(await request('/retry?status=429&retry_after=2'), {
    status: 429,
    headers: { 'x-infrabin-attempt': '1', 'retry-after': '2' },
  })
})

t.test('a bad parameter is named, and is not counted as a try', async (t) => {
  const { request } = await serve(t)
  for (const query of ['failures=-1', 'failures=x', 'status=100', 'retry_after=x'])
    t.match(await request(`/retry?key=k&${query}`), {
      status: 400,
      json: { message: `${query.split('=')[0]}: ` },
    })
  t.equal((await request('/retry?key=k')).headers['x-infrabin-attempt'], '1')
})

t.test('counts expire, and the least recently used gives way', async (t) => {
  const counter = new AttemptCounter()
  const times = [0, KEY_LIFETIME_MS - 1, 2 * KEY_LIFETIME_MS]
  t.strictSame(
    times.map((now) => counter.next('k', 9, now)),
    [1, 2, 1],
  )

  const full = new AttemptCounter()
  for (const key of [undefined, 'kept', 'old', 'kept']) full.next(key, 9, 0)
  for (let i = 1; i < MAX_KEYS; i++) full.next(String(i), 9, 0)
  t.strictSame(
    ['kept', 'old', undefined].map((key) => full.next(key, 9, 0)),
    [3, 1, 2],
  )
})
