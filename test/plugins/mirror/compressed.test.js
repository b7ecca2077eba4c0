import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib'
import t from 'tap'
import { serve } from '../../support/service.js'

t.test('/gzip is gzipped whatever the request says', async (t) => {
  const { request } = await serve(t)
  for (const headers of [
    {},
    { 'accept-encoding': 'br' },
    { 'accept-encoding': 'identity', 'x-no-compression': '1' },
  ]) {
    const answer = await request('/gzip', { headers })
    t.equal(answer.headers['content-encoding'], 'gzip')
    t.strictSame(JSON.parse(gunzipSync(answer.body)), { message: 'this is gzip compressed' })
  }
})

t.test('/deflate and /brotli do likewise', async (t) => {
  const { request } = await serve(t)
  for (const [name, coding, decode] of [
    ['deflate', 'deflate', inflateSync],
    ['brotli', 'br', brotliDecompressSync],
  ]) {
    const answer = await request(`/${name}`, { headers: { 'accept-encoding': 'gzip' } })
    t.equal(answer.headers['content-encoding'], coding)
    t.strictSame(JSON.parse(decode(answer.body)), { message: `this is ${name} compressed` })
  }
})
