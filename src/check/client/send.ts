import { withDeadline } from '../../lib/deadline.js'
import { type HeaderPairs, headerValue, overlay, pairsOf } from '../../lib/http.js'
import { OutboundError } from '../../outbound/failure.js'
import { exchange, type Message, readResponse } from '../../outbound/http-client.js'
import { MAX_REDIRECTS, redirected } from '../../outbound/redirects.js'
import type { TlsOptions } from '../../outbound/sockets.js'
import { Answer, MAX_BODY_BYTES } from './answer.js'
import type { Cookies } from './cookies.js'
import type { Dialer } from './dialer.js'

export interface Call extends Message {
  tls: TlsOptions
  timeoutMs: number
  followRedirects: boolean
}

/** A request that reaches an ingress by its address still belongs to the site that its Host header names. */
function siteOf({ url, headers = [] }: Message): URL {
  const site = new URL(url)
  site.host = headerValue(headers, 'host') ?? url.host
  return site
}

function withCookies(message: Message, cookies: Cookies): HeaderPairs {
  const { headers = [] } = message
  const value = cookies.header(siteOf(message), headerValue(headers, 'cookie'))
  return value ? overlay(headers, [['Cookie', value]]) : headers
}

/** One call, on a new connection so that each is balanced afresh. Rejects with an `OutboundError` if nothing answers. */
export function send(call: Call, dial: Dialer, cookies: Cookies, stop?: AbortSignal): Promise<Answer> {
  return withDeadline(call.timeoutMs, stop, async (signal) => {
    const { ca, rejectUnauthorized } = call.tls
    let message: Message = call
    for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
      const { url } = message
      // A client certificate and a server name were given for the first origin.
      const socket = await dial(
        url,
        url.origin === call.url.origin ? call.tls : { ca, rejectUnauthorized },
        signal,
      )
      const response = await exchange(socket, { ...message, headers: withCookies(message, cookies) }, signal)
      response.on('error', () => {})
      cookies.store(siteOf(message), response.headers['set-cookie'])

      const next = call.followRedirects ? redirected(message, response) : undefined
      if (!next) {
        const content = await readResponse(response, MAX_BODY_BYTES, url.host, signal)
        return new Answer(
          response.statusCode ?? 0,
          pairsOf(response.rawHeaders),
          content,
          cookies.at(siteOf(message)),
        )
      }
      response.destroy()
      message = next
    }
    const problem = `${call.url.host} redirected more than ${MAX_REDIRECTS} times`
    throw new OutboundError('TooManyRedirects', 'ETOOMANYREDIRECTS', problem)
  })
}
