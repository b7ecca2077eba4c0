import fc from 'fast-check'
import t from 'tap'
import { scanJson } from '../../dist/lib/json-scan.js'
import { holds } from '../support/properties.js'

const scan = (text) => scanJson(Buffer.from(text))

function accepts(parse, text) {
  try {
    parse(text)
    return true
  } catch {
    return false
  }
}

t.test('it accepts just what JSON.parse does', async (t) => {
  const noise = fc.constantFrom(...'{}[],:"\\-+.eE019 \n\tué\x01', '', 'true', 'nul', '\\u00e', '\u00a0')
  const written = fc
    .tuple(fc.jsonValue(), fc.nat(2))
    .map(([value, indent]) => JSON.stringify(value, null, indent))
  const damaged = fc.tuple(written, fc.nat(), fc.nat(1), noise).map(([text, place, cut, piece]) => {
    const at = place % text.length
    return (text.slice(0, at) + piece + text.slice(at + cut)).toWellFormed()
  })
  const agrees = (text) => accepts(scan, text) === accepts(JSON.parse, text)
  holds(t, 'valid JSON', written, (text) => accepts(scan, text))
  holds(t, 'JSON with a typo', damaged, agrees)
  holds(t, 'noise', fc.array(noise, { maxLength: 5 }), (pieces) => agrees(pieces.join('')))
  for (const text of ['01', '-', '1.', '1e', '-0.0E+1', '[1,]', '{"a":1,}', '"\\x"', '"\\u12"', '1 1', '[}'])
    t.ok(agrees(text), text)
})

t.test('it counts values, and says where the text goes wrong', async (t) => {
  t.equal(scan('{"a":[1,"x,y",null]}'), 5)
  t.throws(() => scan('{"a":1,b:2}'), /unexpected "b:2}", after 7 bytes/)
  t.throws(() => scan('{"a":'), /ends too soon/)
  t.equal(scan('['.repeat(100) + ']'.repeat(100)), 100)
  t.throws(() => scan('['.repeat(101) + ']'.repeat(101)), /100 levels/)
})
