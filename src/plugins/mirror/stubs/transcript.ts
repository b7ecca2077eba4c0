import type { IncomingMessage } from 'node:http'
import type { FastifyBaseLogger } from 'fastify'
import { describeContent } from '../../../core/describe/content.js'
import { type HeaderPairs, pairsOf } from '../../../lib/http.js'
import { looksSecret, MASK, maskEmbedded } from '../../../lib/secrets.js'

const MAX_LOGGED_BYTES = 4096

/** The start of a body that streams past, and the size of all of it. */
class Sample {
  private start = Buffer.alloc(0)
  private size = 0

  add(chunk: Buffer): void {
    this.size += chunk.length
    const room = MAX_LOGGED_BYTES - this.start.length
    if (room > 0) this.start = Buffer.concat([this.start, chunk.subarray(0, room)])
  }

  describe(): object {
    return { ...describeContent(this.start), body_size: this.size, truncated: this.size > this.start.length }
  }
}

function masked(headers: HeaderPairs): HeaderPairs {
  return headers.map(([name, value]) => [name, looksSecret(name) ? MASK : maskEmbedded(value)])
}

/** What passed through a proxy stub, for one log line at the end. */
export class Transcript {
  readonly sent = new Sample()
  readonly received = new Sample()
  private answer: IncomingMessage | undefined
  private error: string | undefined

  constructor(
    private readonly method: string,
    private readonly url: string,
    private readonly headers: HeaderPairs,
  ) {}

  answered(answer: IncomingMessage): void {
    this.answer = answer
  }

  failed(why: string): void {
    this.error = why
  }

  write(log: FastifyBaseLogger): void {
    const { method, url, headers, answer, error } = this
    const request = { method, url: maskEmbedded(url), headers: masked(headers), ...this.sent.describe() }
    const response = answer && {
      status: answer.statusCode,
      headers: masked(pairsOf(answer.rawHeaders)),
      ...this.received.describe(),
    }
    log.info({ request, response, error }, 'proxied')
  }
}
