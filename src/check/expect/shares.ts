import { InputError, quote } from '../../lib/errors.js'
import { atField } from '../../lib/validation.js'

const MAX_GROUPS = 100

/** Thirds written as 0.33 are a hundredth short. */
const ROUNDING = 0.011

function parseAmount(input: string | number): number {
  const [, digits, percent] = /^(\d+(?:\.\d+)?|\.\d+) ?(%)?$/.exec(String(input).trim()) ?? []
  const amount = typeof input === 'number' ? input : Number(digits) / (percent ? 100 : 1)
  if (Number.isFinite(amount) && amount >= 0) return amount
  throw new InputError(`${quote(input)} is not a share; write it as 0.1 or 10%`)
}

export function parseFraction(input: string | number): number {
  const fraction = parseAmount(input)
  if (fraction > 1) throw new InputError(`${quote(input)} is more than all; write a tenth as 0.1 or 10%`)
  return fraction
}

/** Fractions or percentages that make a whole, or whole-number weights as a mesh takes them. The result sums to 1. */
export function parseShares(written: Record<string, string | number>): Map<string, number> {
  const entries = Object.entries(written)
  if (entries.length > MAX_GROUPS) throw new InputError(`has more than the limit of ${MAX_GROUPS} groups`)
  const amounts = entries.map(([name, share]) => [name, atField([name], () => parseAmount(share))] as const)
  const sum = amounts.reduce((total, [, amount]) => total + amount, 0)
  const areWeights = sum > 0 && entries.every(([, share]) => /^\d+$/.test(String(share).trim()))
  if (!areWeights && Math.abs(sum - 1) > ROUNDING)
    throw new InputError(
      `add up to ${formatShare(sum)}, not 100%; name every group, or use whole-number weights`,
    )
  return new Map(amounts.map(([name, amount]) => [name, amount / sum]))
}

export function formatShare(share: number): string {
  return `${Number((share * 100).toPrecision(3))}%`
}
