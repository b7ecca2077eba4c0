import { createHash } from 'node:crypto'
import { Agent } from 'node:http'
import t from 'tap'
import { binOn, makeBin } from '../../plugins/bins/suite/client.js'
import { serveProcess } from '../../support/process.js'
import { serve } from '../../support/service.js'
import { redisServer } from '../support/redis.js'

const TOTAL = 10_000
const CLIENTS = 64
const ROOMY = { BINS_MAX_REQUESTS: '20000', ACCESS_LOG: 'off', REDIS_TIMEOUT: '30s' }

/** Binary, of many lengths, and different for each number. */
const bodyOf = (n) => Buffer.alloc(32 + (n % 700), createHash('sha256').update(`${n}`).digest())

function keepAlive(t) {
  const agent = new Agent({ keepAlive: true })
  t.teardown(() => agent.destroy())
  return agent
}

const together = (count, work) => Promise.all(Array.from({ length: count }, (_, i) => work(i)))

t.test(
  '10,000 captures through two replicas, one killed midway, are each read back whole, once',
  async (t) => {
    const env = { ...ROOMY, REDIS_URL: (await redisServer(t)).url }
    const replicas = [await serveProcess(t, env), await serveProcess(t, env)]
    const { id } = await makeBin(replicas[0])
    const agent = keepAlive(t)

    const acknowledged = new Map()
    let [next, failed] = [0, 0]
    await together(CLIENTS, async (client) => {
      while (acknowledged.size < TOTAL && next < 2 * TOTAL) {
        const n = next++
        // Like a load balancer, the clients learn of the death only from a failure.
        const replica = replicas[failed > 0 && n > TOTAL / 2 ? 1 : client % 2]
        if (n === TOTAL / 2) replicas[0].child.kill('SIGKILL')
        const answer = await binOn(replica, id)
          .send(bodyOf(n), { agent, headers: { 'x-n': n } })
          .catch(() => undefined)
        if (answer?.status === 200) acknowledged.set(n, answer.json.id)
        else failed++
      }
    })
    t.ok(
      acknowledged.size >= TOTAL && failed > 0,
      `${acknowledged.size} acknowledged, ${failed} cut off by the kill`,
    )

    replicas[0] = await serveProcess(t, env)
    const listed = await binOn(replicas[0], id).all()
    const shifted = []
    await together(CLIENTS, async (client) => {
      for (let left = 2 * TOTAL; left > 0; left--) {
        const answer = await binOn(replicas[client % 2], id).shift('0', { agent })
        if (answer.status !== 200) return
        shifted.push(answer.json)
      }
    })

    for (const [how, requests] of Object.entries({ listed, shifted })) {
      const read = new Map(requests.map((request) => [Number(request.headers['x-n']), request]))
      t.equal(read.size, requests.length, `none of ${requests.length} is ${how} twice`)
      const missing = [...acknowledged].filter(([n, given]) => read.get(n)?.id !== given)
      t.strictSame(missing, [], `each acknowledged one is ${how}`)
      const damaged = [...read].filter(
        ([n, each]) => !Buffer.from(each.body, each.body_encoding).equals(bodyOf(n)),
      )
      t.strictSame(damaged, [], 'whole')
    }
    t.hasStrict(await binOn(replicas[1], id).info(), { count: 0, dropped: 0 })
  },
)

t.test("streams and waiting shifts on one replica get another's captures", async (t) => {
  const env = { REDIS_URL: (await redisServer(t)).url }
  const [a, b, c] = [await serve(t, env), await serve(t, env), await serve(t, env)]
  const bin = await makeBin(a)
  const stream = await binOn(b, bin.id).watch(t)
  const waiting = together(40, (i) => binOn([a, b, c][i % 3], bin.id).shift('100s'))
  const ids = await bin.fill(...Array.from({ length: 40 }, (_, i) => bodyOf(i)))
  t.strictSame((await waiting).map(({ json }) => json.id).sort(), ids.toSorted())
  t.strictSame(
    (await stream.seen('request', 40)).map(({ data }) => [data.id, data.body]),
    ids.map((id, i) => [id, bodyOf(i).toString('base64')]),
  )
})

t.test(
  'capture and shift take the same Redis commands in a full bin of 10,000 as in one of 100',
  async (t) => {
    const commandsAt = async (size) => {
      const redis = await redisServer(t)
      const service = await serve(t, { ...ROOMY, REDIS_URL: redis.url, BINS_MAX_REQUESTS: `${size}` })
      const bin = await makeBin(service)
      const { body, body_encoding, body_size, env, warnings, ...facts } = (await service.request('/echo'))
        .json
      const stored = { facts: JSON.stringify(facts), body: bodyOf(0) }
      await together(size, () => service.app.bins.store.append(bin.id, stored))

      // One list of commands for each script that runs. Only the bin's own count: maintenance runs beside them.
      const scripts = []
      const monitor = await redis.client.monitor()
      t.teardown(() => monitor.disconnect())
      const done = new Promise((resolve) =>
        monitor.on('monitor', (_time, args, source) => {
          if (source === 'lua')
            scripts.at(-1).commands.push(args[0] === 'ZRANGE' ? `ZRANGE ${args.slice(2)}` : args[0])
          else if (args[0] === 'echo') resolve()
          else scripts.push({ ours: args.includes(bin.id), commands: [] })
        }),
      )
      await bin.send('x')
      await bin.shift()
      t.hasStrict(await bin.info(), { count: size - 1, dropped: 1 })
      await redis.client.echo('done')
      await done
      return scripts.filter(({ ours }) => ours).map(({ commands }) => commands)
    }
    const small = await commandsAt(100)
    t.equal(small.length, 4, 'append, claim, confirm and the look at the counts')
    t.strictSame(await commandsAt(10_000), small)
    t.strictSame(
      small.flat().filter((command) => /RANGE|SCAN|KEYS|VALS/.test(command)),
      ['ZRANGE 0,0', 'ZRANGE 0,0'],
      'and none of them walks the bin',
    )
  },
)
