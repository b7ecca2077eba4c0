import t from 'tap'
import { serve } from '../../support/service.js'

t.test('n redirects under BASE_PATH, then 200', async (t) => {
  const { request } = await serve(t, { BASE_PATH: '/base' })
  t.hasStrict(await request('/redirect/2'), { status: 302, headers: { location: '/base/redirect/1' } })
  t.hasStrict(await request('/base/redirect/1'), { status: 302, headers: { location: '/base/redirect/0' } })
  t.equal((await request('/base/redirect/0')).status, 200)
  for (const path of ['-1', '1.5', '1001', '1?status=200'])
    t.equal((await request(`/redirect/${path}`)).status, 400, path)
})

t.test('a real client keeps its method through 307s, and not through 302s', async (t) => {
  const { url } = await serve(t)
  const method = async (query) =>
    (await (await fetch(`${url}/redirect/3${query}`, { method: 'POST' })).json()).method
  t.strictSame([await method('?status=307'), await method('')], ['POST', 'GET'])
})
