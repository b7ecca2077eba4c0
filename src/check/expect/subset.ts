import { isObject } from '../../lib/json.js'
import { show } from './expectation.js'

/**
 * Where `actual` first departs from `expected`, in words. An object may have more fields than are expected.
 * A list must have the same items in the same order.
 */
export function subsetMismatch(expected: unknown, actual: unknown, path = '$'): string | undefined {
  let children: [path: string, expected: unknown, actual: unknown][]
  if (isObject(expected) && isObject(actual)) {
    children = Object.entries(expected).map(([key, item]) => [
      /^[\w-]+$/.test(key) ? `${path}.${key}` : `${path}[${show(key)}]`,
      item,
      Object.hasOwn(actual, key) ? actual[key] : undefined,
    ])
  } else if (Array.isArray(expected) && Array.isArray(actual)) {
    if (expected.length !== actual.length)
      return `${path} has a length of ${actual.length}, not ${expected.length}: ${show(actual)}`
    children = expected.map((item, index) => [`${path}[${index}]`, item, actual[index]])
  } else if (expected === actual) return undefined
  else
    return actual === undefined ? `${path} is missing` : `${path} is ${show(actual)}, not ${show(expected)}`

  for (const [childPath, wanted, found] of children) {
    const mismatch = subsetMismatch(wanted, found, childPath)
    if (mismatch) return mismatch
  }
  return undefined
}
