import type { IncomingMessage } from 'node:http'
import { PassThrough } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { hasBody } from '../../../core/request/bodies.js'
import { exchangeOf, note } from '../../../core/request/exchange.js'
import { hasClientLeft, takeOver } from '../../../core/response/replies.js'
import { DeadlineError, expired, onAbort } from '../../../lib/deadline.js'
import { formatDuration } from '../../../lib/durations.js'
import { HttpError, messageOf } from '../../../lib/errors.js'
import { OutboundError, socketFailure } from '../../../outbound/failure.js'
import type { Message } from '../../../outbound/http-client.js'
import { checkForwardable, copyHead, upstreamHeaders } from './forwarded-heads.js'
import { type Head, type Responder, setHead } from './head.js'
import { Transcript } from './transcript.js'
import type { Upstream } from './upstream.js'

/** One request's way to the upstream and back. All of it ends when the client's response closes. */
class Passage {
  private readonly controller = new AbortController()
  private readonly silence: NodeJS.Timeout

  constructor(
    private readonly reply: FastifyReply,
    private readonly upstream: Upstream,
    private readonly transcript: Transcript | undefined,
  ) {
    const { timeoutMs } = upstream
    this.silence = setTimeout(() => this.controller.abort(new DeadlineError(timeoutMs)), timeoutMs)
    reply.raw.once('close', () => {
      clearTimeout(this.silence)
      this.controller.abort()
      transcript?.write(reply.log)
    })
  }

  /** Resolves once the upstream's status and headers are on the reply. */
  async send(head: Message): Promise<IncomingMessage> {
    const { reply, upstream } = this
    try {
      const options = { trusted: true, tls: upstream.tls() }
      const message = { ...head, ...this.upload() }
      const answer = await reply.server.outbound.open(message, this.controller.signal, options)
      copyHead(
        reply,
        answer.on('error', () => {}),
        upstream.url.host,
      )
      return answer
    } catch (error) {
      this.transcript?.failed(messageOf(error))
      if (!(error instanceof OutboundError)) throw error
      const { reason, code, message } = error
      const status = code === 'ETIMEDOUT' ? 504 : 502
      throw new HttpError(status, `the stub's upstream failed: ${message}`, { reason, code })
    }
  }

  relay(answer: IncomingMessage): void {
    const { signal } = this.controller
    const { url, timeoutMs } = this.upstream
    const response = takeOver(this.reply)
    this.transcript?.answered(answer)
    this.silence.refresh()
    response.flushHeaders()
    answer.pipe(response)
    answer.on('data', (chunk: Buffer) => this.passed('received', chunk))
    answer.on('error', (error) => this.breakOff(socketFailure(error, url.host).message))
    onAbort(signal, () => {
      if (expired(signal))
        this.breakOff(`nothing passed to or from ${url.host} for ${formatDuration(timeoutMs)}`)
    })
  }

  private upload(): Pick<Message, 'body' | 'bodyLength'> {
    const { request } = this.reply
    if (!hasBody(request)) return {}
    // A stream of our own in between, so that a failed upstream leaves the client's connection for the 502.
    const body = request.raw.pipe(new PassThrough())
    const count = (chunk: Buffer): void => this.passed('sent', chunk)
    request.raw.on('data', count)
    // The rest of an upload is read and dropped, or its sender might never get to read the answer.
    onAbort(this.controller.signal, () => request.raw.off('data', count).unpipe(body).resume())
    const length = request.headers['content-length']
    return { body, bodyLength: length === undefined ? undefined : Number(length) }
  }

  private passed(direction: 'sent' | 'received', chunk: Buffer): void {
    this.silence.refresh()
    this.transcript?.[direction].add(chunk)
  }

  /** The status has gone out, so only a broken connection can tell the client that the body is short. */
  private breakOff(why: string): void {
    const { raw: response, request } = this.reply
    if (hasClientLeft(this.reply) || response.writableEnded) return
    exchangeOf(request.raw).outcome = 502
    note(request.raw, { upstream_error: why })
    this.transcript?.failed(why)
    response.destroy(new Error(why))
  }
}

export function proxyResponder(head: Head, upstream: Upstream): Responder {
  const { url } = upstream
  return async (reply, match) => {
    const { request } = reply
    const { method } = request
    checkForwardable(request)
    const path = upstream.target(request.url, match)
    const headers = upstreamHeaders(request, upstream.headers)
    if (hasClientLeft(reply)) return

    const transcript = upstream.log ? new Transcript(method, url.origin + path, headers) : undefined
    const passage = new Passage(reply, upstream, transcript)
    const answer = await passage.send({ url, method, path, headers })
    setHead(reply, head, match, true)
    passage.relay(answer)
  }
}
