import { randomBytes } from 'node:crypto'
import { InputError, quote } from '../../lib/errors.js'

/** Requests are numbered from 1 within their bin, in the order in which they were stored. */
export interface RequestKey {
  epoch: string
  number: number
}

/** 128 bits, since whoever knows a bin's id can write to it. */
export function randomBinId(): string {
  return randomBytes(16).toString('hex')
}

export function randomEpoch(): string {
  return randomBytes(4).toString('hex')
}

/** No colon, so that an id cannot reach into another bin's keys in Redis. */
export function checkBinId(id: string): string {
  if (/^[A-Za-z\d][\w.-]{0,63}$/.test(id)) return id
  throw new InputError(
    `${quote(id)} cannot name a bin; use up to 64 letters, digits and - _ . with a letter or digit first`,
  )
}

export function formatRequestId({ epoch, number }: RequestKey): string {
  return `${epoch}-${number}`
}

export function parseRequestId(id: string): RequestKey {
  const [, epoch, number] = /^([\da-f]{8})-(0|[1-9]\d{0,13})$/.exec(id) ?? []
  if (epoch === undefined) throw new InputError(`${quote(id)} is not a request's id, such as 5f3a9c01-17`)
  return { epoch, number: Number(number) }
}
