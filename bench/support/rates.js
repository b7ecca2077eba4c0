import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { INFRABIN, withServer } from './contenders.js'
import { format, median, percentile, printTable } from './figures.js'

/** Requests in flight: one on each connection in HTTP/1, and STREAMS on each in HTTP/2. */
const IN_FLIGHT = 32
const STREAMS = 4
const WARM_UP_SECONDS = 2
export const POST_JSON = ['-s', fileURLToPath(new URL('post-json.lua', import.meta.url))]
/** What a request has on it after a proxy, beside its Host. */
const HEADERS = [
  'User-Agent: wrk',
  'Accept: */*',
  'X-Forwarded-For: 10.0.0.1',
  'X-Forwarded-Proto: http',
].flatMap((header) => ['-H', header])

async function wrk(url, seconds, args = []) {
  const load = ['-t1', `-c${IN_FLIGHT}`, `-d${seconds}s`, ...HEADERS]
  const { stdout } = await promisify(execFile)('wrk', [...load, ...args, url])
  if (stdout.includes('Non-2xx')) throw new Error(`${url} answered with errors:\n${stdout}`)
  return {
    rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]),
    clean: !stdout.includes('Socket errors'),
  }
}

/** HTTP/2 in the clear, with prior knowledge. */
export async function h2load(url, seconds, args = []) {
  const load = ['-t1', `-c${IN_FLIGHT / STREAMS}`, `-m${STREAMS}`, `-D${seconds}`, ...HEADERS]
  const { stdout } = await promisify(execFile)('h2load', [...load, ...args, url])
  if (!/status codes: [1-9]\d* 2xx, 0 3xx, 0 4xx, 0 5xx/.test(stdout))
    throw new Error(`${url} did not answer with successes over HTTP/2:\n${stdout}`)
  return { rate: Number(/([\d.]+) req\/s/.exec(stdout)[1]), clean: stdout.includes(' 0 failed, 0 errored') }
}

/**
 * Measures and prints rows of `{ rival, ours, theirs }`. Each side has a `label`, and `run(server, seconds)`. Each
 * second of infrabin follows a second of the rival, since a shared machine's speed changes that often.
 */
export async function compareRates(title, rows, { rounds, seconds }, infrabin = INFRABIN) {
  const results = rows.map((row) => ({ ...row, runs: [] }))
  const measure = async ({ ours, theirs, runs }, ourServer, theirServer) => {
    const pair = async (time) => ({
      theirs: await theirs.run(theirServer, time),
      ours: await ours.run(ourServer, time),
    })
    await pair(WARM_UP_SECONDS)
    for (let second = 0; second < seconds; second++) runs.push(await pair(1))
  }
  for (let round = 0; round < rounds; round++) {
    await withServer(infrabin, async (ours) => {
      for (const row of results) await withServer(row.rival, (theirs) => measure(row, ours, theirs))
    })
  }

  printTable(
    `${title}: ${IN_FLIGHT} in flight, medians of ${rounds} rounds of ${seconds} × 1 s`,
    ['Route', 'Rate', 'Beside', 'Its rate', 'Ratio', 'Its quartiles'],
    results.map(({ rival, ours, theirs, runs }) => {
      const ratios = runs.map((run) => run.ours.rate / run.theirs.rate)
      const rate = (side) =>
        format(median(runs.map((run) => run[side].rate))) +
        (runs.every((run) => run[side].clean) ? '' : ' (with socket errors)')
      return [
        `\`${ours.label}\``,
        rate('ours'),
        `${rival.name} \`${theirs.label}\``,
        rate('theirs'),
        format(median(ratios), 2),
        [0.25, 0.75].map((part) => format(percentile(ratios, part), 2)).join(' to '),
      ]
    }),
  )
}

/** The side of a row that wrk asks for `path`. */
export function overHttp1(path, args, label = path) {
  return { label, run: ({ url }, seconds) => wrk(url + path, seconds, args) }
}
