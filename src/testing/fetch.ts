import { Cookies } from '../check/client.js'
import { underBase } from '../check/request.js'
import { FETCH_RULES, followRedirects } from '../outbound/redirects.js'
import type { Instance } from './api.js'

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
    const start = {
      url: new URL(first.url),
      method: first.method,
      headers: [...first.headers],
      body: first.body ? () => first.clone().arrayBuffer() : undefined,
    }
    const { response, hop } = await followRedirects(start, FETCH_RULES, async (hop) => {
      const { url, method } = hop
      const headers = new Headers(hop.headers)
      const cookie = usesJar && cookies.header(url, headers.get('cookie'))
      if (cookie) headers.set('cookie', cookie)
      const request = hop === start ? first.clone() : new Request(url, { method, body: await hop.body?.() })
      const response = await fetch(request, { headers, signal, redirect: 'manual' })
      if (usesJar) cookies.store(url, response.headers.getSetCookie())

      const location =
        first.redirect === 'manual' ? undefined : (response.headers.get('location') ?? undefined)
      const discard = async (): Promise<void> => {
        await response.body?.cancel()
        if (first.redirect === 'error') throw new TypeError(`${url.href} redirected, and redirect is "error"`)
      }
      return { response, status: response.status, location, discard }
    })
    return Object.defineProperty(response, 'redirected', { value: hop !== start })
  }
}
