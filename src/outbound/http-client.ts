import { type IncomingMessage, request } from 'node:http'
import type { Socket } from 'node:net'
import { Readable } from 'node:stream'
import { onAbort } from '../lib/deadline.js'
import { type HeaderPairs, headerValue, isConnectionHeader } from '../lib/http.js'
import { RELEASE } from '../lib/package.js'
import { socketFailure } from './failure.js'
import { interruption } from './sockets.js'
import { basicCredentials } from './target.js'

const MAX_HEADER_BYTES = 256 * 1024

export interface Message {
  url: URL
  method?: string
  /** Sent as given, except for connection headers. Host and User-Agent are added when missing. */
  headers?: HeaderPairs
  body?: Buffer | Readable
  /** The length of a streamed body, when it is known. Without it the body is sent in chunks. */
  bodyLength?: number
  /** The request target, when it must go out exactly so and not as `url` normalises it. */
  path?: string
}

function wireHeaders(
  { url, method = 'GET', headers = [], body, bodyLength }: Message,
  proxy?: URL,
): HeaderPairs {
  const given = headers.filter(([name]) => !isConnectionHeader(name))
  const length = body instanceof Readable ? bodyLength : (body?.length ?? 0)
  const announcesLength = length !== undefined && (length > 0 || ['POST', 'PUT', 'PATCH'].includes(method))
  const missing = (added: Record<string, string | undefined>): HeaderPairs =>
    Object.entries(added).flatMap(
      ([name, value]): HeaderPairs =>
        value !== undefined && headerValue(given, name.toLowerCase()) === undefined ? [[name, value]] : [],
    )
  return [
    ...missing({ Host: url.host }),
    ...given,
    ...missing({
      'User-Agent': `infrabin/${RELEASE}`,
      Authorization: basicCredentials(url),
      'Proxy-Authorization': proxy && basicCredentials(proxy),
      'Content-Length': announcesLength ? String(length) : undefined,
      'Transfer-Encoding': length === undefined ? 'chunked' : undefined,
      Connection: 'close',
    }),
  ]
}

/** Sends one HTTP/1.1 request on a connected socket and resolves at the response's head. `proxy` is the peer, if it is one. */
export function exchange(
  socket: Socket,
  message: Message,
  signal: AbortSignal,
  proxy?: URL,
): Promise<IncomingMessage> {
  const { url, method = 'GET', body, path = url.pathname + url.search } = message
  return new Promise((resolve, reject) => {
    const outgoing = request({
      createConnection: () => socket,
      method,
      path: proxy ? url.origin + path : path,
      // Node takes a flat list, which keeps order and repeats, though its types do not say so.
      headers: wireHeaders(message, proxy).flat() as never,
      maxHeaderSize: MAX_HEADER_BYTES,
    })
    const headOnly = (response: IncomingMessage): void => {
      socket.destroy()
      response.push(null)
      resolve(response)
    }
    outgoing.on('response', resolve).on('upgrade', headOnly).on('connect', headOnly)
    outgoing.on('error', (error) => reject(socketFailure(error, url.host)))
    outgoing.on(
      'close',
      onAbort(signal, () => {
        reject(interruption(signal, 'ReadTimeout', `${url.host} accepted the connection but did not answer`))
        outgoing.destroy()
      }),
    )
    if (body instanceof Readable) body.on('error', (error) => outgoing.destroy(error)).pipe(outgoing)
    else outgoing.end(body)
  })
}

/** Reads up to `limit` bytes of a response, then closes it. `onChunk` also sees the part of one that breaks off. */
export async function readResponse(
  response: IncomingMessage,
  limit: number,
  peer: string,
  signal: AbortSignal,
  onChunk?: (chunk: Buffer) => void,
): Promise<{ body: Buffer; truncated: boolean }> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of response) {
      onChunk?.(chunk)
      chunks.push(chunk)
      size += chunk.length
      if (size > limit) break
    }
    // A body that ends with its connection looks complete when the deadline closes that.
    signal.throwIfAborted()
  } catch (error) {
    if (signal.aborted) throw interruption(signal, 'ReadTimeout', `${peer} did not finish its answer`)
    throw socketFailure(error, peer)
  }
  return { body: Buffer.concat(chunks, Math.min(size, limit)), truncated: size > limit }
}
