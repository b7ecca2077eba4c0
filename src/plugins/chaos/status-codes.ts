import { InputError, quote } from '../../lib/errors.js'
import type { Random } from './random.js'

const CODE = /^[2-5]\d\d$/
const WEIGHT = /^(\d{1,9}(\.\d{1,9})?|\.\d{1,9})$/

export type StatusPicker = (random: Random) => number

function parseCode(text: string): number {
  if (!CODE.test(text)) throw new InputError(`${quote(text)} is not a status from 200 to 599`)
  return Number(text)
}

/** One status, or several with weights, as in `200:9,503:1`. A missing weight is 1. */
export function parseStatuses(text: string): StatusPicker {
  if (CODE.test(text)) return () => Number(text)

  let total = 0
  const choices = text.split(',').map((item) => {
    const [code = '', ...rest] = item.split(':').map((part) => part.trim())
    const status = parseCode(code)
    const weight = rest.length === 0 ? '1' : rest.join(':')
    if (!WEIGHT.test(weight))
      throw new InputError(`the weight in ${quote(item)} is not a number of 0 or more; write 200:9,503:1`)
    total += Number(weight)
    return { status, upTo: total }
  })
  const last = choices.find(({ upTo }) => upTo === total)
  if (!last || total === 0) throw new InputError(`every weight in ${quote(text)} is 0`)

  return (random) => {
    const point = random() * total
    return (choices.find(({ upTo }) => point < upTo) ?? last).status
  }
}
