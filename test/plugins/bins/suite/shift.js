import { once } from 'node:events'
import { connect } from 'node:net'
import { until } from '../../../support/until.js'
import { makeBin, watchers } from './client.js'

/** Too large for the kernel's socket buffers, so its answer cannot go out to a client that does not read. */
const LARGE = Buffer.alloc(9_000_000, 1)

/** Starts a shift, and stops reading at the first bytes of its answer. */
export async function stalledShift(t, service, bin) {
  const socket = connect(service.port, '127.0.0.1').on('error', () => {})
  t.teardown(() => socket.destroy())
  socket.write(`POST ${bin.path}/shift HTTP/1.1\r\nHost: a\r\n\r\n`)
  await once(socket, 'readable')
  return socket
}

export async function binWithLargeRequest(service) {
  const bin = await makeBin(service)
  await bin.fill(LARGE, 'second', 'third')
  return bin
}

export function shiftTests(t, serve) {
  t.test('shift takes the oldest, then answers 204', async (t) => {
    const service = await serve(t, { MAX_DELAY: '100ms' })
    const bin = await makeBin(service)
    const ids = await bin.fill('a', 'b')
    t.hasStrict((await bin.shift()).json, { id: ids[0], body: 'a' })
    t.equal((await service.request(`${bin.path}/requests/${ids[0]}`)).status, 404)
    t.hasStrict((await bin.shift('5s')).json, { id: ids[1], body: 'b' })
    t.hasStrict(await bin.shift(), { status: 204, text: '' })
    t.hasStrict(await bin.shift('1h'), { status: 204, headers: { 'x-infrabin-clamped': 'MAX_DELAY=100ms' } })
    t.hasStrict(await bin.info(), { count: 0, bytes: 0, received: 2, dropped: 0 })
  })

  t.test('each request goes to exactly one of the waiting callers', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const waiting = Array.from({ length: 30 }, () => bin.shift('60s'))
    await watchers(service, 30)
    const sent = await Promise.all(Array.from({ length: 30 }, (_, i) => bin.send(`${i}`)))
    const ids = (answers) => answers.map(({ json }) => json.id).sort()
    t.strictSame(ids(await Promise.all(waiting)), ids(sent))
  })

  t.test('a caller who leaves while waiting takes nothing', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    const leave = new AbortController()
    const waiting = t.rejects(bin.shift('60s', { signal: leave.signal }))
    await watchers(service, 1)
    leave.abort()
    await Promise.all([waiting, watchers(service, 0)])
    await bin.send('kept')
    t.strictSame(await bin.bodies(), ['kept'])
  })

  t.test('a shift that is sent and closed at once takes nothing', async (t) => {
    const service = await serve(t)
    const bin = await makeBin(service)
    await bin.send('kept')
    for (const isReused of [false, true]) {
      for (const close of ['end', 'destroy', 'resetAndDestroy']) {
        const socket = connect(service.port, '127.0.0.1').on('error', () => {})
        await once(socket, 'connect')
        if (isReused) {
          socket.write('POST /bins/none/shift HTTP/1.1\r\nHost: a\r\n\r\n')
          await once(socket, 'data')
        }
        socket.write(`POST ${bin.path}/shift HTTP/1.1\r\nHost: a\r\n\r\n`)
        await once(socket[close]().resume(), 'close')
        t.equal((await bin.shift('10s')).json?.body, 'kept', `${close}, reused: ${isReused}`)
        await bin.send('kept')
      }
    }
  })

  t.test('a request whose answer is cut off returns to its place', async (t) => {
    const service = await serve(t)
    const bin = await binWithLargeRequest(service)
    const socket = await stalledShift(t, service, bin)
    t.strictSame(await bin.bodies(), ['third', 'second'], 'meanwhile it is hidden')
    t.equal((await bin.shift()).json.body, 'second', 'and holds up nobody')
    socket.destroy()
    await until(async () => (await bin.info()).count === 2)
    t.ok(Buffer.from((await bin.shift()).json.body, 'base64').equals(LARGE))
  })

  t.test('a shift that is refused for want of memory takes nothing', async (t) => {
    const service = await serve(t, { MAX_BUFFERED_SIZE: '10MiB', BUFFER_TIMEOUT: '50ms' })
    const [first, second] = [await binWithLargeRequest(service), await binWithLargeRequest(service)]
    const socket = await stalledShift(t, service, first)
    t.match(await second.shift(), { status: 503, text: /MAX_BUFFERED_SIZE/ })
    socket.destroy()
    await until(() => service.app.buffered.bytes === 0)
    t.equal((await second.shift()).json.body_size, LARGE.length)
  })

  t.test('a wait ends when its bin is deleted, or the pod drains', async (t) => {
    const service = await serve(t, { SHUTDOWN_TIMEOUT: '100s' })
    const [deleted, drained] = [await makeBin(service), await makeBin(service)]
    const waiting = [deleted.shift('100s'), drained.shift('100s')]
    await watchers(service, 2)
    await service.request(deleted.path, { method: 'DELETE' })
    t.equal((await waiting[0]).status, 404)
    const stopped = service.service.stop()
    await watchers(service, 0)
    t.equal((await waiting[1]).status, 204)
    await stopped
  })
}
