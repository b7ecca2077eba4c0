import { InputError } from '../../lib/errors.js'
import { atField } from '../../lib/validation.js'
import type { Answer } from '../client/answer.js'
import type { Expect } from '../scenario/schema.js'
import { parseSelector, selectedHeader } from '../scenario/selector.js'
import { asText } from '../scenario/variables.js'
import { Tally } from '../tally.js'
import { acceptedCounts, smallestSample } from './binomial.js'
import { type Expectation, orUnreadable } from './expectation.js'
import { formatShare, parseShares } from './shares.js'

type Group = { name: string; known: boolean }

/** Which group a response belongs to, or else why it belongs to none. */
function grouping(by: string): (answer: Answer) => Group {
  const select = parseSelector(by)
  const header = selectedHeader(by)
  const absent = header ? `no ${header} header` : `no ${by}`
  return (answer) => {
    const group = orUnreadable(() => {
      const value = select(answer)
      return value === undefined ? absent : { name: asText(value), known: true }
    })
    return typeof group === 'string' ? { name: `(${group})`, known: false } : group
  }
}

export function sticky(by: string, repeat: number): Expectation {
  const groupOf = grouping(by)
  if (repeat < 2) throw new InputError('one request is always sticky; set repeat to 2 or more')
  return () => {
    const groups = new Tally()
    let allKnown = true
    return {
      see(answer) {
        const { name, known } = groupOf(answer)
        groups.add(name)
        allKnown &&= known
      },
      findings: () => [
        {
          subject: `sticky by ${by}`,
          passed: allKnown && groups.total > 1 && groups.entries().length === 1,
          expected: `the same ${by} in every response, of at least 2`,
          actual: groups.describe(groups.total),
        },
      ],
    }
  }
}

export function split(written: NonNullable<Expect['split']>, repeat: number): Expectation {
  const groupOf = atField(['by'], () => grouping(written.by))
  const shares = atField(['shares'], () => parseShares(written.shares))
  const needed = smallestSample([...shares.values()])
  const tooSmall = (size: number): string =>
    `a sample of ${size} is too small: a group that got no traffic at all could pass. These shares need at least ${needed}`
  if (repeat < needed) throw new InputError(`${tooSmall(repeat)}; raise repeat`)

  return () => {
    const counts = new Map([...shares.keys()].map((name) => [name, 0]))
    const strangers = new Tally()
    let total = 0
    return {
      see(answer) {
        const { name } = groupOf(answer)
        const count = counts.get(name)
        total++
        if (count === undefined) strangers.add(`${name}, which is not in shares`)
        else counts.set(name, count + 1)
      },
      findings() {
        const ranges = acceptedCounts(total, [...shares.values()])
        const rows = [...shares].map(([name, share], index) => {
          const { low = 0, high = 0 } = ranges[index] ?? {}
          const count = counts.get(name) ?? 0
          return {
            passed: count >= low && count <= high,
            expected: `${name} ${formatShare(share)} (${low} to ${high} of ${total})`,
            actual: `${name} ${formatShare(count / total)} (${count})`,
          }
        })
        const actual = [
          ...rows.map((row) => row.actual),
          strangers.describe(total),
          total < needed && tooSmall(total),
        ]
        return [
          {
            subject: `split by ${written.by}`,
            passed: total >= needed && strangers.total === 0 && rows.every((row) => row.passed),
            expected: rows.map((row) => row.expected).join('\n'),
            actual: actual.filter(Boolean).join('\n'),
          },
        ]
      },
    }
  }
}
