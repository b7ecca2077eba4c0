import { Agent, type ClientRequestArgs, type IncomingMessage, request } from 'node:http'
import type { Socket } from 'node:net'
import { onAbort } from '../lib/deadline.js'
import { headerValue } from '../lib/http.js'
import { RELEASE } from '../lib/package.js'
import { socketFailure } from '../outbound/failure.js'
import type { Message } from '../outbound/http-client.js'
import { interruption } from '../outbound/sockets.js'
import { basicCredentials } from '../outbound/target.js'

type Dial = (signal: AbortSignal) => Promise<Socket>
type Options = ClientRequestArgs & { deadline: AbortSignal }

/** Connections to one target that stay open. A request takes an idle one, or opens another rather than wait. */
export class KeptConnections {
  private readonly agent = new Agent({ keepAlive: true })

  constructor(dial: Dial) {
    // The deadline of the request that opens a connection bounds the opening, and not the connection's life.
    const createConnection = (
      { deadline }: Options,
      done: (error: unknown, socket?: Socket) => void,
    ): void => {
      const opening = new AbortController()
      const unfollow = onAbort(deadline, () => opening.abort(deadline.reason))
      dial(opening.signal)
        .finally(unfollow)
        .then((socket) => done(null, socket), done)
    }
    Object.assign(this.agent, { createConnection })
  }

  exchange({ url, method, headers = [] }: Message, deadline: AbortSignal): Promise<IncomingMessage> {
    const usual = {
      Host: url.host,
      'User-Agent': `infrabin/${RELEASE}`,
      Authorization: basicCredentials(url),
      // Or Node would send an empty chunked body, which some servers refuse with 411.
      'Content-Length': ['POST', 'PUT', 'PATCH'].includes(method ?? '') ? '0' : undefined,
    }
    const added = Object.entries(usual).filter(
      ([name, value]) => value !== undefined && headerValue(headers, name.toLowerCase()) === undefined,
    )
    const options: Options = {
      agent: this.agent,
      method,
      path: url.pathname + url.search,
      headers: [...added, ...headers].flat() as never,
      deadline,
    }
    return new Promise((resolve, reject) => {
      const outgoing = request(options, resolve)
      outgoing.on('error', (error) => reject(socketFailure(error, url.host)))
      outgoing.once('socket', () => {
        const unfollow = onAbort(deadline, () => {
          reject(interruption(deadline, 'ReadTimeout', `${url.host} did not answer`))
          outgoing.destroy()
        })
        outgoing.once('close', () => {
          unfollow()
          // Node says nothing else when the answer is an upgrade that nobody asked for.
          reject(socketFailure(Object.assign(new Error(), { code: 'ECONNRESET' }), url.host))
        })
      })
      outgoing.end()
    })
  }

  close(): void {
    this.agent.destroy()
  }
}
