import { makeBin, watchers } from './client.js'

const numbers = (count) => Array.from({ length: count }, (_, i) => `${i}`)

export function eventTests(t, serve) {
  t.test('a stream sends what arrives from then on, large or small', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    await bin.send('before')
    const stream = await bin.watch(t)
    t.hasStrict(stream.response.headers, { 'x-accel-buffering': 'no' })
    await bin.fill('a\n\ndata: b', 'x'.repeat(1_500_000), 'c')
    const events = await stream.seen('request', 3)
    t.strictSame(
      events.map(({ id, data }) => [id, data]),
      (await bin.all())
        .slice(0, 3)
        .reverse()
        .map((request) => [request.id, request]),
    )
    stream.close()
    await watchers(service, 0)
    t.equal(service.app.buffered.bytes, 0)
  })

  t.test('JSON keeps its digits, and its line breaks do not end an event', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const stream = await bin.watch(t)
    const body = '{\r\n\n"id":12345678901234567891\n}'
    await service.request(`/b/${bin.id}`, { body, headers: { 'content-type': 'application/json' } })
    t.strictSame(await stream.bodies(1), [body])
    t.match((await bin.shift()).text, '"json":{"id":12345678901234567891}')
  })

  t.test('a stream resumes without gaps or repeats while requests keep coming', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const first = await bin.watch(t)
    first.close()
    const sent = numbers(250)
    await bin.fill(...sent.slice(0, 150))
    const rest = bin.fill(...sent.slice(150))
    const resumed = await bin.watch(t, '?after=ignored', { 'last-event-id': first.events[0].id })
    const ids = await rest
    t.strictSame(await resumed.bodies(250), sent)
    t.strictSame(await (await bin.watch(t, `?after=${ids.at(-3)}`)).bodies(2), ['248', '249'])
  })

  t.test('a stream sees the requests that a waiting shift takes at once', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const stream = await bin.watch(t)
    for (const body of numbers(30)) await Promise.all([bin.shift('60s'), bin.send(body)])
    t.strictSame(await stream.bodies(30), numbers(30))
  })

  t.test('what left the bin meanwhile is counted in a gap', async (t) => {
    const service = await serve(t, { BINS_MAX_REQUESTS: '3' })
    const bin = await makeBin(service)
    const ids = await bin.fill(...'abcde')
    await service.request(`${bin.path}/requests/${ids[4]}`, { method: 'DELETE' })
    const stream = await bin.watch(t, '?after=0')
    await stream.seen('gap', 2)
    t.strictSame(
      stream.events.slice(1).map(({ id, data }) => [id, data.missed ?? data.body]),
      [
        [ids[1], 2],
        [ids[2], 'c'],
        [ids[3], 'd'],
        [ids[4], 1],
      ],
    )
  })

  t.test('a reader that stalls holds nothing up, and misses nothing', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const stream = await bin.watch(t)
    stream.response.pause()
    const ids = await bin.fill(...numbers(120).map((body) => body.padEnd(100_000)))
    stream.response.resume()
    t.strictSame(
      (await stream.seen('request', 120)).map(({ id }) => id),
      ids,
    )
  })

  t.test('a stream says when its bin is gone, and resumes in a new bin of that name', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service, { id: 'again' })
    const [, last] = await bin.fill('old', 'old')
    const stream = await bin.watch(t)
    await service.request(bin.path, { method: 'DELETE' })
    t.ok(await stream.ended)
    t.equal(stream.events.at(-1).event, 'end')

    await makeBin(service, { id: 'again' })
    await bin.send('new')
    const resumed = await bin.watch(t, '', { 'last-event-id': last })
    t.strictSame(await resumed.bodies(1), ['new'])
    await service.service.stop()
    t.ok(await resumed.ended, 'the drain ends it cleanly')
  })
}
