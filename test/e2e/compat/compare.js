import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib'
import { call } from '../../support/client.js'

const DECODERS = { gzip: gunzipSync, deflate: inflateSync, br: brotliDecompressSync }
const HEADERS = `access-control-allow-credentials access-control-allow-headers access-control-allow-methods
  access-control-allow-origin access-control-max-age cache-control content-encoding content-range location
  proxy-authenticate x-a x-b`.split(/\s+/)

function shapeOf(value) {
  if (typeof value !== 'object' || value === null) return typeof value
  if (Array.isArray(value)) return value.map(shapeOf)
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, shapeOf(each)]))
}

/** What a case can compare of a body. Errors and samples are in our own words, and random bytes are our own. */
const VIEWS = {
  json: (bytes) => JSON.parse(bytes),
  text: (bytes) => bytes.toString('latin1'),
  lines: (bytes) =>
    String(bytes)
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line)),
  events: (bytes) => String(bytes).replace(/\d{13}/g, 'TIME'),
  shape: (bytes) => shapeOf(JSON.parse(bytes)),
  error: (bytes) => ({ ...JSON.parse(bytes), detail: undefined }),
  size: (bytes) => bytes.length,
  type: () => undefined,
  status: () => undefined,
}

/** In no order, and without a nonce or the date in the past that ends one. */
const cookiesOf = (lines = []) =>
  lines
    .map((line) =>
      line
        .replace(/^(.*?)=.*?(?=;.*Max-Age=0)/, '$1=')
        .replace(/Expires=[^;]+/, 'Expires')
        .split('; ')
        .sort(),
    )
    .sort()

export function observed({ status, headers, body }, view) {
  const bytes = DECODERS[headers['content-encoding']]?.(body) ?? body
  if (view === 'status') return { status }
  return {
    status,
    type: view === 'head' ? undefined : headers['content-type'],
    headers: Object.fromEntries(HEADERS.map((name) => [name, headers[name]])),
    etag: status < 400 ? headers.etag?.replace(/^[\da-f]{32,}$/, 'random') : undefined,
    challenge: headers['www-authenticate']?.replace(/^Digest .*algorithm=([\w-]+).*/, 'Digest $1'),
    cookies: cookiesOf(headers['set-cookie']),
    body: VIEWS[view]?.(bytes),
  }
}

/**
 * Sends each `[path, view, options]` to both. The view `head` compares the status and the headers apart from the
 * type; `status` only that. Both get the same Host, so that their URLs are equal.
 */
export async function compare(t, { theirs, ours }, cases, adjust = (seen) => seen) {
  for (const [path, view = 'json', options = {}] of cases) {
    const request = { path, ...options, headers: { host: 'backend.test', ...options.headers } }
    const ask = async (url) => adjust(observed(await call(url, request), view))
    const name = `${options.method ?? (options.body ? 'POST' : 'GET')} ${path} ${JSON.stringify(options.headers ?? {})}`
    t.strictSame(await ask(ours), await ask(theirs), name)
  }
}
