import { InputError, quote } from '../../lib/errors.js'

export interface StatusRule {
  expected: string
  accepts: (status: number) => boolean
}

export const NOT_AN_ERROR: StatusRule = { expected: 'a status below 400', accepts: (status) => status < 400 }
export const ANY_STATUS: StatusRule = { expected: 'an answer', accepts: () => true }

/** Codes such as 200 and classes such as 2xx. */
export function parseStatuses(items: (string | number)[]): StatusRule {
  const wanted = items.map((item) => {
    const text = String(item).trim().toLowerCase()
    if (/^[1-5](\d\d|xx)$/.test(text)) return text
    throw new InputError(`${quote(item)} is not a status from 100 to 599, or a class such as 2xx`)
  })
  return {
    expected: wanted.join(' or '),
    accepts: (status) => wanted.includes(String(status)) || wanted.includes(`${Math.floor(status / 100)}xx`),
  }
}
