import type { RequestKey } from '../../ids.js'
import type { Newer, StoredBin, StoredRequest } from '../store.js'

/**
 * The version of all that is written to Redis, which docs/bins.md describes. Users' data in it must open in every
 * later release: a change that this release would misread takes a new number, and a reader for each earlier one.
 */
export const FORMAT = 1

/** A script's answer. Scripts give numbers as text too, so that every value reads the same way. */
export type Reply = (Buffer | Reply)[]

export function texts(reply: Reply): string[] {
  return reply.map(String)
}

/** Reads what `binRow` in the scripts gives. */
export function readBin(row: Reply): StoredBin {
  const [, id = '', epoch = '', response = '', ...numbers] = texts(row)
  const skips = [...(numbers.pop() ?? '').matchAll(/(\d+)-(\d+)/g)].map(([, from, to]) => ({
    from: Number(from),
    to: Number(to),
  }))
  const [createdAt = 0, expiresAt = 0, usedAt = 0, count = 0, last = 0, dropped = 0, bytes = 0, skipped = 0] =
    numbers.map(Number)
  const received = last - skipped
  return { id, epoch, response, createdAt, expiresAt, usedAt, count, received, dropped, bytes, last, skips }
}

export function readListedBin(row: Reply): StoredBin | Newer<{ id: string }> {
  const [format, id = ''] = texts(row.slice(0, 2))
  return Number(format) > FORMAT ? { id, newerFormat: Number(format) } : readBin(row)
}

/** Reads what `requestRow` in the scripts gives. */
export function readRequest([, epoch, number, facts, body, replays]: Reply): StoredRequest {
  return {
    epoch: String(epoch),
    number: Number(String(number)),
    facts: String(facts),
    body: body as Buffer,
    replays: String(replays).split('\n').filter(Boolean),
  }
}

export function readListedRequest(row: Reply): StoredRequest | Newer<RequestKey> {
  const [format, epoch = '', number] = texts(row.slice(0, 3))
  if (Number(format) <= FORMAT) return readRequest(row)
  return { epoch, number: Number(number), newerFormat: Number(format) }
}

/** Channels are shared by all of a server's databases, so the name has the number. */
export function channelPrefix(database: number): string {
  return `infrabin:${database}:`
}

/** The request in a message on a bin's channel. Any other message only says that the bin has changed. */
export function readAnnouncement(message: Buffer): StoredRequest | undefined {
  const [head, format, epoch = '', number, length] =
    /^(\d+) (\w+) (\d+) (\d+)\n/.exec(message.toString('latin1', 0, 64)) ?? []
  if (head === undefined || Number(format) !== FORMAT) return undefined
  const end = head.length + Number(length)
  const facts = message.toString('utf8', head.length, end)
  return { epoch, number: Number(number), facts, body: Buffer.from(message.subarray(end)), replays: [] }
}
