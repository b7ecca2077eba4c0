import { Type } from '@sinclair/typebox'
import type { FastifyReply } from 'fastify'
import { jsonPieces } from '../../core/describe/lazy-text.js'
import { shareOf } from '../../core/request/buffer-budget.js'
import { EventStream } from '../../core/response/event-stream.js'
import type { Routes } from '../../core/types.js'
import { HttpError, named } from '../../lib/errors.js'
import { Closed } from '../../lib/schemas.js'
import { BinReplaced, Feed } from './feed.js'
import { fetchPage } from './fetch-held.js'
import { formatRequestId, parseRequestId } from './ids.js'
import { BinParams } from './params.js'
import { presentBin, presentRequest, presentUnreadable } from './present.js'
import type { BinEvents } from './results.js'
import type { StoredBin } from './store/store.js'
import type { NextChange } from './watchers.js'

const EventsQuery = Closed({
  after: Type.Optional(
    Type.String({
      description: "Start after this request's id, or with 0 at the oldest. Last-Event-ID wins",
    }),
  ),
})

/** The number of the last request that the client has. */
function startOf(bin: StoredBin, after: string | undefined): number {
  if (after === undefined) return bin.received
  if (after === '0') return 0
  const { epoch, number } = parseRequestId(after)
  // After a request of an earlier bin with this name, all of this one's are new.
  return epoch === bin.epoch ? Math.min(number, bin.received) : 0
}

async function follow(
  reply: FastifyReply,
  bin: StoredBin,
  feed: Feed,
  nextChange: NextChange,
): Promise<void> {
  const stream = new EventStream(reply)
  const share = shareOf(reply)
  const send = <E extends keyof BinEvents>(event: E, data: BinEvents[E], number?: number): void =>
    stream.send({ event, data, id: number === undefined ? undefined : formatRequestId({ ...bin, number }) })

  // Its id lets a client resume even if it is cut off before the first request.
  send('ready', presentBin(reply.request, bin), feed.position)
  let failing = false
  while (!stream.signal.aborted) {
    try {
      for await (const item of feed.read()) {
        if ('missed' in item) send('gap', { missed: item.missed }, item.number)
        else if ('newerFormat' in item) send('unreadable', presentUnreadable(item), item.number)
        else {
          const json = jsonPieces(await presentRequest(bin.id, item, reply))
          await stream.sendLong({ event: 'request', id: formatRequestId(item) }, json)
        }
        await stream.ready()
        share.release()
        if (stream.signal.aborted) return
      }
      // A page may hold only what was announced and sent already.
      share.release()
      failing = false
    } catch (error) {
      share.release()
      if (stream.signal.aborted) return
      if (!(error instanceof HttpError || error instanceof BinReplaced)) {
        reply.log.error({ err: error }, 'unexpected error')
        return stream.end()
      }
      if (error instanceof BinReplaced || error.statusCode !== 503) {
        const deleted = error instanceof HttpError && error.statusCode === 404
        send('end', { message: deleted ? 'the bin is no longer there' : error.message })
        return stream.end()
      }
      // A browser that reconnects into a 503 gives up for good, so the stream sits the outage out.
      if (!failing) send('unavailable', { message: error.message })
      failing = true
    }
    await nextChange(stream.signal)
  }
}

export const events: Routes = (app) => {
  const { store, watchers } = app.bins

  app.get(
    '/bins/:id/events',
    {
      config: { access: 'control' },
      schema: {
        summary: "Stream a bin's requests as they arrive, as server-sent events",
        params: BinParams,
        querystring: EventsQuery,
      },
    },
    async ({ params: { id }, query, headers }, reply) => {
      const resumed = headers['last-event-id']?.toString()
      let feed: Feed | undefined
      const work = async (nextChange: NextChange): Promise<void> => {
        const bin = await store.get(id)
        const start = named(resumed ? 'Last-Event-ID' : 'after', () => startOf(bin, resumed || query.after))
        feed = new Feed((page) => fetchPage(reply, id, page), bin, start)
        await follow(reply, bin, feed, nextChange)
      }
      await watchers.during(id, work, (arrived) => arrived && feed?.announce(arrived))
    },
  )
}
