import { Gauge } from 'prom-client'
import type { App } from '../../../../core/types.js'
import { messageOf } from '../../../../lib/errors.js'
import type { Claims } from './claims.js'
import type { News } from './news.js'
import type { Scripts } from './scripts.js'

const EVERY_MS = 1000
/** After an outage, pods that are alive get this many rounds to settle their claims before any lease is ended. */
const GRACE_ROUNDS = 5

/** Settings of the server under which it can lose a request that a sender was told is stored. */
function risks(info: string): string[] {
  return [
    /^maxmemory_policy:allkeys/m.test(info) &&
      'Redis may evict parts of bins when it is full; set its maxmemory-policy to noeviction',
    /^aof_enabled:0/m.test(info) &&
      'Redis keeps no append-only file, so its restart can lose captured requests; set appendonly yes',
  ].filter((risk) => risk !== false)
}

/**
 * Once a second: settles claims that an outage left open, removes expired bins, ends the leases of dead pods, and so
 * finds out whether Redis works even while nobody uses it. Returns the function that stops it.
 */
export function startUpkeep(app: App, scripts: Scripts, claims: Claims, news: News): () => void {
  const { connection } = scripts
  const up = new Gauge({
    name: 'infrabin_redis_up',
    help: 'Whether bins could use Redis at the last try (1) or not (0).',
    registers: [app.metrics.registry],
  })
  let goodRounds = 0
  /** The last outcome that was logged: empty for a success. */
  let logged: string | undefined
  let [busy, stopped] = [false, false]

  const report = async (problem: string): Promise<void> => {
    up.set(problem ? 0 : 1)
    if (stopped || problem === logged) return
    logged = problem
    if (problem) return app.log.error(problem)
    app.log.info('bins are connected to Redis')
    const info = await connection.send((redis) => redis.info()).catch(() => '')
    for (const risk of risks(info)) app.log.warn(risk)
  }
  const round = async (): Promise<void> => {
    if (busy) return
    busy = true
    // Nothing else would show that the listening connection has died in silence.
    news.connection.send((redis) => redis.ping()).catch(() => {})
    await claims.retry()
    const problem = await scripts
      .run('upkeep', goodRounds >= GRACE_ROUNDS ? 'leases' : '')
      .then(() => '', messageOf)
    goodRounds = problem ? 0 : goodRounds + 1
    await report(problem)
    busy = false
  }

  connection.redis.on('ready', () => {
    goodRounds = 0
    // Ahead of any new shift, so that a request that goes back is again the first.
    void claims.retry()
  })
  const timer = setInterval(round, EVERY_MS).unref()
  void round()
  return () => {
    stopped = true
    clearInterval(timer)
  }
}
