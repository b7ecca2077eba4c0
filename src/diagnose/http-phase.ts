import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { elapsedMs } from '../lib/durations.js'
import { joinHeaders, pairsOf } from '../lib/http.js'
import { OutboundError } from '../outbound/failure.js'
import { exchange, readResponse } from '../outbound/http-client.js'
import { type Attempt, asResult, startPhase } from './attempt.js'
import { EXCERPT_BYTES, excerptOf } from './first-bytes.js'
import { type Failure, failure, type HttpPhase } from './result.js'

/** Many packets' worth, so that a path which loses full-sized ones shows. */
export const MAX_BODY_BYTES = 256 * 1024

interface Exchanged {
  phase: HttpPhase
  failed?: Failure
  /** For a request that got no response: the error, and whatever came instead. */
  unanswered?: { error: OutboundError; bytes: Buffer }
}

/** Keeps the start of a stream and counts the rest. */
class Tally {
  start: Buffer = Buffer.alloc(0)
  size = 0
  firstMs: number | null = null
  private readonly since = performance.now()

  readonly add = (chunk: Buffer): void => {
    this.firstMs ??= elapsedMs(this.since)
    this.size += chunk.length
    if (this.start.length < EXCERPT_BYTES)
      this.start = Buffer.concat([this.start, chunk], Math.min(this.size, EXCERPT_BYTES))
  }
}

function headFailure(error: OutboundError, received: number, peer: string): Failure {
  if (error.code === 'ETIMEDOUT') {
    const detail =
      received > 0 ? `${peer} sent ${received} bytes, but not all of its headers in time` : error.message
    return failure('http', 'response_timeout', error, detail)
  }
  if (error.code.startsWith('HPE_')) return failure('http', 'not_http', error)
  return received > 0
    ? failure('http', 'truncated_body', error, `${peer} closed the connection before the end of its headers`)
    : failure(
        'http',
        'closed_after_connect',
        error,
        `${peer} accepted the connection, then closed it without answering`,
      )
}

function bodyFailure(
  response: IncomingMessage,
  error: OutboundError | undefined,
  size: number,
  peer: string,
): Failure | undefined {
  const { statusCode = 0, statusMessage, headers } = response
  if (statusCode >= 500) {
    const detail = `${peer} answered ${statusCode} ${statusMessage}`.trim()
    return { failed_at: 'http', cause: 'http_error', reason: null, code: null, detail }
  }
  if (!error) return undefined
  const got = `${size}${headers['content-length'] ? ` of ${headers['content-length']}` : ''} bytes`
  return error.code === 'ETIMEDOUT'
    ? failure('http', 'response_timeout', error, `${error.message}; ${got} came`)
    : failure('http', 'truncated_body', error, `${peer} broke off its answer after ${got} of the body`)
}

export async function httpPhase(socket: Socket, url: URL, attempt: Attempt): Promise<Exchanged> {
  const { plan, peer, origin, signal } = attempt
  const stop = startPhase(origin)
  const [wire, body] = [new Tally(), new Tally()]
  const asked = exchange(socket, { url, method: plan.method, headers: plan.headers }, signal)
  socket.on('data', wire.add)
  const response = await asked.catch(asResult)

  if (response instanceof OutboundError) {
    const phase = {
      ...stop(response),
      status_code: null,
      status_text: null,
      headers: {},
      first_byte_ms: wire.firstMs,
      body_bytes: 0,
      body_complete: false,
      excerpt: wire.size > 0 ? excerptOf(wire.start) : null,
    }
    return {
      phase,
      failed: headFailure(response, wire.size, peer),
      unanswered: { error: response, bytes: wire.start },
    }
  }

  const read = await readResponse(response, MAX_BODY_BYTES, peer, signal, body.add).catch(asResult)
  const broken = read instanceof OutboundError ? read : undefined
  const failed = bodyFailure(response, broken, body.size, peer)
  const status_code = response.statusCode ?? 0
  const phase = {
    ...stop(failed),
    status_code,
    status_text: response.statusMessage ?? '',
    headers: joinHeaders(pairsOf(response.rawHeaders)),
    first_byte_ms: wire.firstMs,
    body_bytes: body.size,
    body_complete: !broken && body.size <= MAX_BODY_BYTES,
    excerpt: status_code >= 400 ? excerptOf(body.start) : null,
  }
  return { phase, failed }
}
