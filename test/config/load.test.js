import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { configFromArguments } from '../../dist/cli/serve.js'
import { parseEnvFile } from '../../dist/config/env-file.js'
import { loadConfig } from '../../dist/config/load.js'
import { flagOf, settingsOf } from '../../dist/config/schema.js'
import { redisUrl } from '../../dist/config/settings/bins.js'
import { ConfigError } from '../../dist/lib/errors.js'
import { savedForms, tempFile } from '../support/files.js'
import { holds, neverCrashes } from '../support/properties.js'
import { CLOSED_PORT } from '../support/servers.js'
import { serve } from '../support/service.js'

t.test("the defaults are the contract's", async (t) => {
  t.hasStrict(loadConfig({}), {
    PORT: 8080,
    THREADS: 8,
    MAX_DELAY: 120_000,
    MAX_RETRIES: 3,
    MAX_SIZE: 1048576,
    MAX_BODY_SIZE: 10 * 2 ** 20,
    USE_ENVOY_PREFLIGHT: false,
    ACCESS_LOG: true,
    CONNECTIVITY_NAMESERVERS: [
      { host: '8.8.8.8', port: 53 },
      { host: '8.8.4.4', port: 53 },
    ],
  })
  t.ok(loadConfig({}).KEEP_ALIVE_TIMEOUT > 3_600_000, "idle connections outlast Envoy's hour")
})

t.test('values as people type them', async (t) => {
  for (const value of ['true', 'TRUE', '1', 'Yes', ' on\r'])
    t.equal(loadConfig({ START_UNREADY: value }).START_UNREADY, true, value)
  for (const value of ['false', '0', 'No', 'OFF'])
    t.equal(loadConfig({ ACCESS_LOG: value }).ACCESS_LOG, false, value)
  t.hasStrict(loadConfig({ PORT: ' 81\r', MAX_DELAY: '', AUTH_TOKEN: ' ', LOG_LEVEL: 'WARNING' }), {
    PORT: 81,
    MAX_DELAY: 120_000,
    AUTH_TOKEN: undefined,
    LOG_LEVEL: 'warn',
  })
})

t.test('every bad variable gets its own line', async (t) => {
  const bad = {
    PORT: '0x50',
    BASE_PATH: '/a b',
    ACCESS_LOG: 'maybe',
    DISABLED_GROUPS: 'kaos',
    EGRESS_DENY: '10.0.0.0/33',
    THREADS: '0',
  }
  t.throws(() => loadConfig(bad), { problems: Object.keys(bad).map((name) => new RegExp(`^${name}: "`)) })
})

t.test("a Service's link variable is ignored with a warning", async (t) => {
  const config = loadConfig({ METRICS_PORT: 'tcp://10.0.0.1:80', PORT: 'tcp://[fd00::1]:80' })
  t.hasStrict(config, { PORT: 8080, METRICS_PORT: undefined })
  t.match(config.warnings, [/^PORT=.*enableServiceLinks/, /^METRICS_PORT=/])
})

t.test('SHUTDOWN_DELAY is 5 s in a cluster and 0 elsewhere', async (t) => {
  t.equal(loadConfig({}).SHUTDOWN_DELAY, 0)
  t.equal(loadConfig({ KUBERNETES_SERVICE_HOST: '10.0.0.1' }).SHUTDOWN_DELAY, 5000)
  t.equal(loadConfig({ KUBERNETES_SERVICE_HOST: '10.0.0.1', SHUTDOWN_DELAY: '0' }).SHUTDOWN_DELAY, 0)
})

t.test('flags', async (t) => {
  const args = [
    '--max-delay',
    '2m',
    '--start-unready',
    '--no-access-log',
    '--zone=a=b',
    '--no-proxy',
    'x.test',
  ]
  t.hasStrict(configFromArguments(args, { MAX_DELAY: '1' }), {
    MAX_DELAY: 120_000,
    START_UNREADY: true,
    ACCESS_LOG: false,
    ZONE: 'a=b',
    NO_PROXY: ['x.test'],
  })
  t.throws(() => configFromArguments(['chek', '--port'], {}), {
    problems: [/"chek" is not a command.*did you mean check/],
  })
})

t.test('generated flags and values', async (t) => {
  // Each load compiles the schema anew.
  const FEW = 40
  const odd = fc.oneof(
    fc.constantFrom(
      '',
      '-',
      '--',
      '=',
      '0',
      '-1',
      'on',
      '1e999',
      '/',
      '*',
      '[',
      '%',
      'a:b',
      'http://',
      '__proto__',
    ),
    fc.string({ unit: 'binary' }),
  )
  holds(
    t,
    'both spellings of a flag carry any value, and win over the variable',
    fc.string({ unit: 'binary' }).filter((value) => value.trim() !== '' && !value.startsWith('--')),
    (value) =>
      [['--zone', value], [`--zone=${value}`]].every(
        (args) => configFromArguments(args, { ZONE: 'other' }).ZONE === value.trim(),
      ),
    FEW,
  )
  const flag = fc.constantFrom(...settingsOf().map(([name]) => flagOf(name)))
  const negated = flag.map((text) => text.replace('--', '--no-'))
  holds(
    t,
    'any arguments load, or are refused with problems of one line each',
    fc.array(fc.oneof(fc.tuple(flag, odd), fc.tuple(fc.oneof(flag, negated, odd))), { maxLength: 3 }),
    (args) => {
      try {
        return configFromArguments(args.flat(), {}).PORT >= 0
      } catch (error) {
        return error instanceof ConfigError && error.problems.every((problem) => !problem.includes('\n'))
      }
    },
    FEW,
  )
  for (const kind of new Set(settingsOf().map(([, { kind }]) => kind)))
    neverCrashes(t, `a ${kind.name} is read or refused`, odd, kind.parse)
})

t.test('the forms of REDIS_URL', async (t) => {
  for (const [url, expected] of Object.entries({
    'redis://cache': { host: 'cache', port: 6379, database: 0, tls: false, password: undefined },
    'REDISS://cache:6380/2': { port: 6380, database: 2, tls: true },
    'valkey://[::1]/': { host: '::1', database: 0 },
    'redis://alone@cache': { username: undefined, password: 'alone' },
    'redis://:@cache': { username: undefined, password: undefined },
    'redis://app:a/b@c#d?e:100%@cache/1': { username: 'app', password: 'a/b@c#d?e:100%', host: 'cache' },
  }))
    t.hasStrict(redisUrl.parse(url), expected, url)

  holds(t, 'an escaped password reads back', fc.string({ unit: 'grapheme', minLength: 1 }), (password) => {
    return redisUrl.parse(`redis://:${encodeURIComponent(password)}@cache`).password === password
  })
  neverCrashes(t, 'any text', fc.string(), (text) => redisUrl.parse(`redis://${text}`))
})

t.test('a bad REDIS_URL stops the start without being quoted', async (t) => {
  for (const REDIS_URL of [
    'hunter2@cache:6379',
    'http://:hunter2@cache',
    'redis://user:hunter2',
    'redis://:hunter2@',
    'redis://cache/hunter2',
    'redis://cache?password=hunter2',
  ])
    t.throws(() => loadConfig({ REDIS_URL }), { problems: [/^REDIS_URL: (?!.*hunter2)/] }, REDIS_URL)
})

t.test('/env never shows the password, under whatever name', async (t) => {
  const { request } = await serve(t, {
    ENV_REVEAL: '*',
    REDIS_URL: `redis://:hunter2%2Fx@127.0.0.1:${CLOSED_PORT}`,
    REDIS_PASSWORD: 'hunter2/x',
    CACHE: 'redis://:hunter2%2Fx@elsewhere',
    PLAIN_PASSWORD: 'shown',
  })
  const { text, json } = await request('/env')
  t.notMatch(text + (await request('/env/REDIS_URL')).text + (await request('/bins')).text, /hunter2/)
  t.equal(json.PLAIN_PASSWORD, 'shown')
})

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

t.test('no variable that Kubernetes sets for a Service stops the start, whatever its name', async (t) => {
  const linked = settingsOf()
    .map(([name]) => name)
    .filter((name) => /_(PORT|SERVICE_HOST)$|_PORT_/.test(name))
  for (const value of ['tcp://10.0.0.1:80', 'udp://[fd00::1]:53']) {
    const config = loadConfig(Object.fromEntries([...linked, 'REDIS_PORT'].map((name) => [name, value])))
    t.strictSame(
      config.warnings.map((warning) => warning.split('=')[0]),
      linked,
    )
    t.equal(config.GRPC_PORT, undefined)
  }
})
