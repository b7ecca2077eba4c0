import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { parseAuthorization } from '../../../dist/core/access/credentials.js'
import { parseHtpasswd } from '../../../dist/core/access/htpasswd.js'
import { basic } from '../../support/client.js'
import { holds } from '../../support/properties.js'

const anyText = fc.string({ unit: 'grapheme' })
const userName = fc.stringMatching(/^[\w.@-]+$/)

t.test('Authorization', async (t) => {
  holds(t, 'basic credentials read back', fc.tuple(userName, anyText), ([user, password]) =>
    isDeepStrictEqual(parseAuthorization(basic(user, password).authorization), {
      scheme: 'basic',
      user,
      password,
    }),
  )
  holds(
    t,
    'a token reads back from the bytes that Node hands over, in any case of the scheme',
    fc.tuple(fc.mixedCase(fc.constant('bearer')), fc.stringMatching(/^[!-~à€][ -~à€]*$/)),
    ([scheme, token]) =>
      parseAuthorization(`${scheme} ${Buffer.from(token).toString('latin1')}`)?.token === token,
  )
  holds(
    t,
    'no other scheme gives credentials',
    fc.tuple(fc.constantFrom('', 'Basic', 'Bearer', 'Digest ', 'Basics '), fc.stringMatching(/^\S*$/)),
    (parts) => parseAuthorization(parts.join('')) === undefined,
  )
})

t.test('htpasswd', async (t) => {
  const hash = anyText.map((password) => `{SHA}${createHash('sha1').update(password).digest('base64')}`)
  const line = fc.tuple(
    fc.constantFrom('', ' ', '# a:b\n\n'),
    userName,
    hash,
    fc.constantFrom('', ' ', ':a note'),
  )
  holds(t, "users read back, and a user's first entry wins", fc.array(line, { minLength: 1 }), (lines) => {
    const file = lines.map(([before, user, hash, after]) => `${before}${user}:${hash}${after}`).join('\n')
    const expected = new Map(lines.map(([, user, hash]) => [user, hash]).reverse())
    return isDeepStrictEqual(parseHtpasswd(file), expected)
  })
  holds(t, 'any other line is refused, and never quoted', fc.tuple(userName, anyText), ([user, rest]) => {
    try {
      return !parseHtpasswd(`${user}:cleartext${rest}`)
    } catch ({ statusCode, message }) {
      return statusCode === 400 && /^line 1 (?!.*cleartext)/.test(message)
    }
  })
})
