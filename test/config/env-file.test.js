import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { configFromArguments } from '../../dist/cli/serve.js'
import { parseEnvFile } from '../../dist/config/env-file.js'
import { savedForms, tempFile } from '../support/files.js'
import { holds, neverCrashes } from '../support/properties.js'

t.test('comments, quotes and export', async (t) => {
  const text =
    '# note\n\nexport A = 1 # one\nB="two\nlines \\"q\\""\nC=\'a # b\'\nD=\nE=a#b\nF= # none\nG=#hash'
  t.strictSame(parseEnvFile(text), {
    A: '1',
    B: 'two\nlines "q"',
    C: 'a # b',
    D: '',
    E: 'a#b',
    F: '',
    G: '#hash',
  })
})

t.test('a line that cannot be read is an error, never skipped', async (t) => {
  t.throws(() => parseEnvFile('A=1\nAUTH_TOKEN: x\n'), /line 2 is not NAME=value/)
  t.throws(() => parseEnvFile('A=1\n\nB="open\n'), /line 3 has a quote that is not closed/)
  t.throws(() => parseEnvFile('A=\u201cx\u201d'), /line 1 has typographic quotes/)
})

t.test('files as people save them', async (t) => {
  for (const [form, content] of Object.entries(savedForms('ZONE=zürich\nMAX_RETRIES="7"\n'))) {
    t.hasStrict(
      configFromArguments(['--env-file', tempFile(t, content)], { ZONE: '' }),
      { ZONE: 'zürich', MAX_RETRIES: 7 },
      form,
    )
  }
  const latin1 = tempFile(t, Buffer.from('A=1\nZONE=zürich\n', 'latin1'))
  t.throws(() => configFromArguments(['--env-file', latin1], {}), /line 2 is not UTF-8/)
})

t.test('generated files', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'an\u00fc #=$\\"\'\n\t') })
  const written = fc.oneof(
    text.map((value) => [value, `"${value.replace(/["\\]/g, '\\$&')}"`]),
    text.map((value) => value.replaceAll("'", '')).map((value) => [value, `'${value}'`]),
    fc.stringMatching(/^[\w/:=@-][\w/:=@#"'-]*$/).map((value) => [value, value]),
  )
  const line = fc.tuple(
    fc.constantFrom('', '  ', 'export ', '# a "comment\n\n'),
    fc.stringMatching(/^[A-Z_]\w{0,5}$/),
    fc.constantFrom('=', ' = '),
    written,
    fc.constantFrom('', ' ', ' # note'),
  )
  holds(t, 'what is written reads back', fc.array(line), (lines) => {
    const file = lines.map(([before, name, equals, [, form], after]) => before + name + equals + form + after)
    const expected = Object.fromEntries(lines.map(([, name, , [value]]) => [name, value]))
    return isDeepStrictEqual(parseEnvFile(file.join('\n')), expected)
  })
  neverCrashes(t, 'anything else is read or refused', text, parseEnvFile)
})
