import { FASTIFY, NODE_HTTP } from './support/contenders.js'
import { compareRates, overHttp1, POST_JSON } from './support/rates.js'

const CASES = {
  headers: { path: '/headers' },
  root: { path: '/' },
  status: { path: '/status/200' },
  readiness: { path: '/healthcheck/readiness' },
  echo: { path: '/echo', args: POST_JSON },
  bytes: { path: '/bytes/1048576' },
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

export function throughput(options) {
  const rivals = options.peers.length > 0 ? options.peers : [NODE_HTTP, FASTIFY]
  const rows = rivals.flatMap((rival) =>
    casesOf(rival, options.routes).map(([name, path]) => ({
      rival,
      ours: overHttp1(CASES[name].path, CASES[name].args),
      theirs: overHttp1(path, path === '/headers' ? [] : CASES[name].args),
    })),
  )
  return compareRates('Requests a second', rows, options)
}
