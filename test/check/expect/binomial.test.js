import t from 'tap'
import { acceptedCounts, smallestSample } from '../../../dist/check/expect/binomial.js'
import { split } from '../../../dist/check/expect/spread.js'

/** In whole numbers, so that the proof shares no rounding with the code: the ways to get each count, of total ** n. */
function binomialWays(n, weight, total) {
  const [hit, miss] = [BigInt(weight), BigInt(total - weight)]
  const ways = [miss ** BigInt(n)]
  for (let k = 0; k < n; k++) ways.push((ways[k] * BigInt(n - k) * hit) / (BigInt(k + 1) * miss))
  return ways
}

const sum = (values) => values.reduce((a, b) => a + b, 0n)
const outside = (ways, { low, high }) => sum(ways.filter((_, count) => count < low || count > high))
const ratio = (ways, all) => Number((ways * 10n ** 12n) / all) / 1e12

/** The exact chance that traffic of `actual` percent fails a test for `wanted` percent. */
function failureChance(n, wanted, actual = wanted) {
  const [first, second] = acceptedCounts(n, [wanted / 100, (100 - wanted) / 100])
  const both = { low: Math.max(first.low, n - second.high), high: Math.min(first.high, n - second.low) }
  return ratio(outside(binomialWays(n, actual, 100), both), 100n ** BigInt(n))
}

t.test('a true split in two fails at most once in 1,000 runs', async (t) => {
  const sizes = [...Array.from({ length: 200 }, (_, index) => index + 1), 333, 500, 757, 1000, 5000]
  for (const percent of [50, 60, 70, 75, 80, 90, 95, 99]) {
    const worst = Math.max(...sizes.map((n) => failureChance(n, percent)))
    t.ok(worst <= 0.001, `${percent}%: at worst ${worst}`)
    t.ok(worst > 0.0007, 'and the test is no looser than it has to be')
  }
})

t.test('so does a true split in more, even if no two groups ever failed together', async (t) => {
  for (const weights of [[1, 1, 1], [80, 15, 5], [4, 3, 2, 1], Array(10).fill(1), [98, 1, 1]]) {
    const total = weights.reduce((a, b) => a + b)
    for (const n of [30, 100, 500, 1000, 3000]) {
      const ranges = acceptedCounts(
        n,
        weights.map((weight) => weight / total),
      )
      const failing = sum(
        weights.map((weight, index) => outside(binomialWays(n, weight, total), ranges[index])),
      )
      t.ok(failing * 1000n <= BigInt(total) ** BigInt(n), `${weights.join(':')} in ${n}`)
    }
  }
})

t.test('a wrong split is caught as often as the manual says', async (t) => {
  t.ok(failureChance(500, 90, 70) > 0.999999)
  const caught = (n) => [80, 85, 88].map((actual) => Math.floor(failureChance(n, 90, actual) * 100))
  t.strictSame([100, 500, 2000].map(caught), [
    [34, 3, 0],
    [99, 56, 3],
    [99, 99, 34],
  ])
})

t.test('the largest sample agrees with the normal approximation', async (t) => {
  const [, { low, high }] = acceptedCounts(100_000, [0.9, 0.1])
  const margin = 3.2905 * Math.sqrt(100_000 * 0.9 * 0.1)
  t.ok(Math.abs(low - (10_000 - margin)) < 3 && Math.abs(high - (10_000 + margin)) < 3, `${low} to ${high}`)
})

t.test('the smallest sample is the first in which an idle group fails', async (t) => {
  for (const shares of [
    [0.9, 0.1],
    [0.5, 0.5],
    [0.99, 0.01],
    [0.7, 0.2, 0.1],
  ]) {
    const n = smallestSample(shares)
    t.strictSame(
      [n - 1, n].map((size) => acceptedCounts(size, shares).at(-1).low),
      [0, 1],
      `${shares}: ${n}`,
    )
  }
  t.strictSame(
    [
      [0.9, 0.1],
      [0.99, 0.01],
      [1, 0],
    ].map(smallestSample),
    [73, 757, 1],
  )
})

t.test('the verdict follows those counts to the request', async (t) => {
  const passes = (canary) => {
    const judge = split({ by: 'version', shares: { v1: 0.9, v2: 0.1 } }, 500)()
    for (let i = 0; i < 500; i++) judge.see({ header: () => (i < canary ? 'v2' : 'v1') })
    return judge.findings()[0].passed
  }
  t.strictSame(acceptedCounts(500, [0.9, 0.1])[1], { low: 29, high: 73 })
  t.strictSame([28, 29, 73, 74].map(passes), [false, true, true, false])
})
