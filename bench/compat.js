import { INFRABIN } from './support/contenders.js'
import { compareRates, overHttp1, POST_JSON } from './support/rates.js'

const CASES = [overHttp1('/get'), overHttp1('/anything'), overHttp1('/anything', POST_JSON, 'POST /anything')]

/** COMPAT=go-httpbin beside the real program, which gives the same answers. */
export function compat(options) {
  const rows = options.peers.flatMap((rival) => CASES.map((side) => ({ rival, ours: side, theirs: side })))
  const infrabin = { ...INFRABIN, settings: () => ({ COMPAT: 'go-httpbin' }) }
  return compareRates('Requests a second with COMPAT=go-httpbin', rows, options, infrabin)
}
