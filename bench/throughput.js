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

/** Everyone runs `headers`. A peer runs another case when `--route NAME:CASE=PATH` gives it the path. */
function pathsOf(contender, routes) {
  if (contender === INFRABIN) return Object.entries(CASES).map(([name, { path }]) => [name, path])
  const own = routes.filter((route) => route.startsWith(`${contender.name}:`))
  const given = own.map((route) => route.slice(contender.name.length + 1).split(/=(.*)/, 2))
  for (const [name] of given)
    if (!CASES[name]) throw new Error(`--route: ${name} is not one of ${Object.keys(CASES).join(', ')}`)
  return Object.entries({ headers: '/headers', ...Object.fromEntries(given) })
}

/** Each second of a case follows a second of the baseline, since a shared machine's speed changes that often. */
async function measure(contender, cases, baseline, seconds) {
  await withServer(contender, async ({ url }) => {
    for (const { name, path, runs } of cases) {
      await wrk(url + path, WARM_UP_SECONDS, CASES[name].args)
      for (let second = 0; second < seconds; second++) {
        const beside = await wrk(baseline, 1)
        const run = await wrk(url + path, 1, CASES[name].args)
        runs.push({ ...run, share: run.rate / beside.rate })
      }
    }
  })
}

export async function throughput({ rounds, seconds, peers, routes }) {
  // The baseline is a contender too: how far it is from itself shows the noise.
  const rows = [NODE_HTTP, FASTIFY, INFRABIN, ...peers].map((contender) => ({
    contender,
    cases: pathsOf(contender, routes).map(([name, path]) => ({ name, path, runs: [] })),
  }))

  for (let round = 0; round < rounds; round++) {
    await withServer(NODE_HTTP, async ({ url }) => {
      await wrk(`${url}/headers`, WARM_UP_SECONDS)
      for (const { contender, cases } of rows) await measure(contender, cases, `${url}/headers`, seconds)
    })
  }

  printTable(
    `Requests a second: ${CONNECTIONS} connections, medians of ${rounds} rounds of ${seconds} × 1 s`,
    ['Server', 'Route', 'Rate', 'Share of node:http', 'Its quartiles'],
    rows.flatMap(({ contender, cases }) =>
      cases.map(({ path, runs }) => {
        const shares = runs.map(({ share }) => share)
        return [
          contender.name + (runs.every(({ clean }) => clean) ? '' : ' (with socket errors)'),
          `\`${path}\``,
          format(median(runs.map(({ rate }) => rate))),
          format(median(shares), 2),
          [0.25, 0.75].map((part) => format(percentile(shares, part), 2)).join(' to '),
        ]
      }),
    ),
  )
}
