import fc from 'fast-check'
import t from 'tap'
import { MASK, maskEmbedded } from '../../dist/lib/secrets.js'
import { holds } from '../support/properties.js'

/** `%` marks the secret. */
const PLACES = [
  'postgres://app:%@db:5432/x',
  'https://%@git.test/x',
  'https://api.test/x?a=1&token=%&b=2',
  'Server=db;Password=%;Encrypt=true',
  'host=db password=% dbname=x',
  'user=app,password=%',
  '--set=db.password=% --debug',
  'opts="-Xmx1g -Dapi.key=% -ea"',
  '{"user":"app","password":"%","port":1}',
  '{ "db": { "clientSecret" : "%" } }',
]

t.test('a secret is masked wherever it stands, and the rest is kept', async (t) => {
  holds(
    t,
    'for any secret',
    fc.tuple(fc.constantFrom(...PLACES), fc.stringMatching(/^[\w=+,.!#-]+$/)),
    ([place, secret]) => maskEmbedded(place.replace('%', secret)) === place.replace('%', MASK),
  )
  t.equal(maskEmbedded(`password='a b' pwd="c;d" x=1`), `password=${MASK} pwd=${MASK} x=1`)
  t.equal(maskEmbedded('{"token":"a\\"b c","x":"y"}'), `{"token":"${MASK}","x":"y"}`)
  t.equal(maskEmbedded('{"user":"a@b.test","password":"c"}').includes('"c"'), false)
  t.equal(maskEmbedded('token=&a=1'), 'token=&a=1')
})

t.test('text without a secret is unchanged', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'abc1=:/?&;"\' \\') })
  holds(t, 'for any such text', text, (value) => maskEmbedded(value) === value)
})

t.test('long text takes linear time', async (t) => {
  // Nothing is timed: at this length, quadratic work would not end.
  for (const unit of [
    'a',
    'a=',
    'a="',
    "key='x ",
    'key="',
    '"key":"',
    'a" ',
    ' ',
    'aA',
    'a:',
    '@',
    '://',
    '\\',
  ]) {
    const text = `a"${unit.repeat(2 ** 21 / unit.length)} token=x`
    t.notOk(maskEmbedded(text).endsWith('token=x'), unit)
  }
})
