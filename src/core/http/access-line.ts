import { plainAddress } from '../addresses.js'
import { isoTime } from '../clock.js'
import type { App } from '../types.js'
import type { Exchange } from './exchange.js'
import { splitUrl } from './urls.js'

type Writer = (exchange: Exchange, status: number, durationMs: number, client: string | undefined) => void

/** About how long a line is without its path. */
const USUAL_CHARS = 200

/** Queries and the user part of an absolute URL carry credentials too often to be logged. */
function loggedPath(url: string): string {
  const { path } = splitUrl(url)
  return path.startsWith('/') ? path : path.replace(/^([a-z]+:\/\/)[^/]*@/i, '$1')
}

/** The inside of a JSON string. Most values need no escape, and finding that out is quicker than `JSON.stringify`. */
function escaped(text: string): string {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return JSON.stringify(text).slice(1, -1)
  }
  return text
}

/** ACCESS_LOG alone decides about these lines, whatever LOG_LEVEL is, short of `silent`. */
export function hasAccessLog({ ACCESS_LOG, LOG_LEVEL }: App['config']): boolean {
  return ACCESS_LOG && LOG_LEVEL !== 'silent'
}

/** Writes the line that pino would, without it: its general way cost a twentieth of a small request. */
export function accessLineWriter({ identity, logSink }: App): Writer {
  const pod = escaped(identity.pod)
  return ({ id, isIdGiven, method, url, notes }, status, durationMs, client) => {
    const now = Date.now()
    logSink.writeLater(USUAL_CHARS + url.length, () => {
      let line = `{"level":"info","time":"${isoTime(now)}","pod":"${pod}","request_id":"`
      line += `${isIdGiven ? escaped(id) : id}","method":"${escaped(method)}","path":"${escaped(loggedPath(url))}`
      line += `","status":${status},"duration_ms":${durationMs},"client":"${escaped(plainAddress(client))}`
      if (!notes) return `${line}","msg":"request"}\n`
      return `${line}",${JSON.stringify({ ...notes, msg: 'request' }).slice(1)}\n`
    })
  }
}
