import { Cookies } from '../check/client.js'
import { underBase } from '../check/request.js'
import type { Instance } from './api.js'

/** As in the Fetch standard. */
const MAX_REDIRECTS = 20
const BODY_HEADERS = [
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-location',
]

/** The request that a redirect leads to, by the Fetch standard's rules. */
async function redirected(request: Request, status: number, url: URL): Promise<Request> {
  if (!/^https?:$/.test(url.protocol)) throw new TypeError(`redirected to ${url.protocol}, which is not HTTP`)
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST'
  const headers = new Headers(request.headers)
  if (becomesGet) for (const name of BODY_HEADERS) headers.delete(name)
  if (url.origin !== new URL(request.url).origin)
    for (const name of ['authorization', 'proxy-authorization', 'cookie']) headers.delete(name)
  const body = becomesGet || !request.body ? undefined : await request.arrayBuffer()
  return new Request(url, { method: becomesGet ? 'GET' : request.method, headers, body })
}

/** Follows redirects itself, because a login sets its cookie on a redirect and the global `fetch` would not show it. */
export function fetchWithCookies(base: URL): Instance['fetch'] {
  const cookies = new Cookies()
  return async (input, init) => {
    const first = new Request(
      typeof input === 'string' && !/^https?:/i.test(input) ? underBase(base, input) : input,
      init,
    )
    // A request's own signal stops following the caller's once the request is collected.
    const signal = init?.signal ?? (input instanceof Request ? input.signal : undefined)
    const usesJar = first.credentials !== 'omit'
    let request = first
    for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
      const url = new URL(request.url)
      const headers = new Headers(request.headers)
      const cookie = usesJar && cookies.header(url, headers.get('cookie'))
      if (cookie) headers.set('cookie', cookie)
      const response = await fetch(request.clone(), { headers, signal, redirect: 'manual' })
      if (usesJar) cookies.store(url, response.headers.getSetCookie())

      const location = [301, 302, 303, 307, 308].includes(response.status)
        ? response.headers.get('location')
        : null
      if (location === null || first.redirect === 'manual')
        return Object.defineProperty(response, 'redirected', { value: hop > 0 })
      await response.body?.cancel()
      if (first.redirect === 'error') throw new TypeError(`${url.href} redirected, and redirect is "error"`)
      request = await redirected(request, response.status, new URL(location, url))
    }
    throw new TypeError(`${first.url} redirected more than ${MAX_REDIRECTS} times`)
  }
}
