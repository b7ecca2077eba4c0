import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { FASTIFY, INFRABIN, NODE_HTTP, withServer } from './support/contenders.js'
import { format, median, percentile, printTable } from './support/figures.js'

const CONNECTIONS = 32
const WARM_UP_SECONDS = 2
const POST_JSON = ['-s', fileURLToPath(new URL('support/post-json.lua', import.meta.url))]
/** What a request has on it after a proxy, beside wrk's Host. */
const HEADERS = ['User-Agent: wrk', 'Accept: */*', 'X-Forwarded-For: 10.0.0.1', 'X-Forwarded-Proto: http']

const CASES = {
  headers: { path: '/headers' },
  root: { path: '/' },
  status: { path: '/status/200' },
  readiness: { path: '/healthcheck/readiness' },
  echo: { path: '/echo', args: POST_JSON },
  bytes: { path: '/bytes/1048576' },
}

async function wrk(url, seconds, args = []) {
  const load = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, ...HEADERS.flatMap((header) => ['-H', header])]
  const { stdout } = await promisify(execFile)('wrk', [...load, ...args, url])
  if (stdout.includes('Non-2xx')) throw new Error(`${url} answered with errors:\n${stdout}`)
  return {
    rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]),
    clean: !stdout.includes('Socket errors'),
  }
}

/** Every rival runs `headers`. A peer runs another case when `--route NAME:CASE=PATH` gives it the path. */
function casesOf(rival, routes) {
  if (rival === NODE_HTTP) return Object.keys(CASES).map((name) => [name, '/headers'])
  const own = routes.filter((route) => route.startsWith(`${rival.name}:`))
  const given = own.map((route) => route.slice(rival.name.length + 1).split(/=(.*)/, 2))
  for (const [name] of given)
    if (!CASES[name]) throw new Error(`--route: ${name} is not one of ${Object.keys(CASES).join(', ')}`)
  return Object.entries({ headers: '/headers', ...Object.fromEntries(given) })
}

/** Each second of infrabin follows a second of the rival, since a shared machine's speed changes that often. */
async function measure({ name, path, runs }, [ourUrl, theirUrl], seconds) {
  const ours = (time) => wrk(ourUrl + CASES[name].path, time, CASES[name].args)
  const theirs = (time) => wrk(theirUrl + path, time, path === '/headers' ? [] : CASES[name].args)
  for (const run of [theirs, ours]) await run(WARM_UP_SECONDS)
  for (let second = 0; second < seconds; second++) runs.push({ theirs: await theirs(1), ours: await ours(1) })
}

export async function throughput({ rounds, seconds, peers, routes }) {
  const rivals = peers.length > 0 ? peers : [NODE_HTTP, FASTIFY]
  const rows = rivals.flatMap((rival) =>
    casesOf(rival, routes).map(([name, path]) => ({ rival, name, path, runs: [] })),
  )
  for (let round = 0; round < rounds; round++) {
    await withServer(INFRABIN, async (ours) => {
      for (const row of rows) await withServer(row.rival, ({ url }) => measure(row, [ours.url, url], seconds))
    })
  }

  printTable(
    `Requests a second: ${CONNECTIONS} connections, medians of ${rounds} rounds of ${seconds} × 1 s`,
    ['Route', 'Rate', 'Beside', 'Its rate', 'Ratio', 'Its quartiles'],
    rows.map(({ rival, name, path, runs }) => {
      const ratios = runs.map(({ ours, theirs }) => ours.rate / theirs.rate)
      const rate = (side) =>
        format(median(runs.map((run) => run[side].rate))) +
        (runs.every((run) => run[side].clean) ? '' : ' (with socket errors)')
      return [
        `\`${CASES[name].path}\``,
        rate('ours'),
        `${rival.name} \`${path}\``,
        rate('theirs'),
        format(median(ratios), 2),
        [0.25, 0.75].map((part) => format(percentile(ratios, part), 2)).join(' to '),
      ]
    }),
  )
}
