import { hostname } from 'node:os'
import t from 'tap'
import { serve } from '../../support/service.js'

t.test('GET / says who is answering', async (t) => {
  const env = {
    APP_VERSION: 'v2',
    POD_NAME: 'p',
    POD_NAMESPACE: 'ns',
    POD_IP: '10.0.0.1',
    NODE_NAME: 'n',
    ZONE: 'z',
  }
  const { json } = await (await serve(t, env)).request('/')
  t.hasStrict(json, {
    hostname: hostname(),
    message: 'infrabin is running',
    version: 'v2',
    pod: 'p',
    namespace: 'ns',
    ip: '10.0.0.1',
    node: 'n',
    zone: 'z',
  })
  t.match(json, { instance: /^[\da-f]{12}$/, uptime_ms: Number })
})

t.test('what is not known is null', async (t) => {
  t.hasStrict((await (await serve(t)).request('/')).json, { pod: hostname(), version: null, zone: null })
})

const MASK = '********'

t.test('/env/:name gives exactly that variable', async (t) => {
  const { request } = await serve(t, { GREETING: ' hi ', EMPTY: '' })
  t.strictSame((await request('/env/GREETING')).json, { GREETING: ' hi ' })
  t.strictSame((await request('/env/EMPTY')).json, { EMPTY: '' })
  for (const name of ['UNSET', 'constructor', '__proto__'])
    t.equal((await request(`/env/${name}`)).status, 404, name)
})

t.test('secrets are masked, and nothing else', async (t) => {
  const cases = {
    DB_PASSWORD: ['x', MASK],
    AWS_SECRET_ACCESS_KEY: ['x', MASK],
    stripeKey: ['x', MASK],
    MYSQL_PWD: ['x', MASK],
    DATABASE_URL: ['postgres://app:p@ss/word@db:5432/x', `postgres://app:${MASK}@db:5432/x`],
    CACHE: ['redis://:pw@cache', `redis://:${MASK}@cache`],
    REPO: ['https://ghp_token@git.test/x', `https://${MASK}@git.test/x`],
    http_proxy: ['user:pw@127.0.0.1:9', `user:${MASK}@127.0.0.1:9`],
    JDBC: ['jdbc:mysql://db/x?user=a&password=b&ssl=1', `jdbc:mysql://db/x?user=a&password=${MASK}&ssl=1`],
    KEYCLOAK_URL: ['https://id.test/@me'],
    OWNER: ['team@example.test'],
    PWD: ['/app'],
    MONKEY: ['x'],
  }
  const { request } = await serve(
    t,
    Object.fromEntries(Object.entries(cases).map(([name, [value]]) => [name, value])),
  )
  const all = (await request('/env')).json
  for (const [name, [value, shown = value]] of Object.entries(cases)) {
    t.strictSame([all[name], (await request(`/env/${name}`)).json[name]], [shown, shown], name)
  }
})

t.test('ENV_REVEAL shows secrets, but never our own, under any name', async (t) => {
  const env = { ENV_REVEAL: '*', AUTH_TOKEN: 'sesame-1', COPY: 'Bearer sesame-1', DB_PASSWORD: 'x' }
  const { json } = await (await serve(t, env)).request('/env', {
    headers: { authorization: 'Bearer sesame-1' },
  })
  t.hasStrict(json, { AUTH_TOKEN: MASK, COPY: MASK, DB_PASSWORD: 'x' })
})

t.test('ENV_REVEAL does not reach the open /echo', async (t) => {
  const { request } = await serve(t, { ENV_REVEAL: '*DB_*', ENV_DB_PASSWORD: 'x' })
  t.equal((await request('/env')).json.ENV_DB_PASSWORD, 'x')
  t.equal((await request('/echo')).json.env.ENV_DB_PASSWORD, MASK)
})

t.test('each severity gives one line, whatever LOG_LEVEL is', async (t) => {
  const { post, logged } = await serve(t, { LOG_LEVEL: 'error' })
  for (const [severity, level] of [
    ['DEBUG', 'debug'],
    [undefined, 'info'],
    ['WARNING', 'warn'],
    ['ERROR', 'error'],
    ['CRITICAL', 'fatal'],
  ]) {
    const message = `${level} %s\n{"forged":1}`
    t.equal((await post('/log', { message, severity })).status, 200)
    t.hasStrict(await logged({ msg: message }), { level, severity: severity ?? 'INFO' })
  }
})

t.test('an empty message or another severity is a 400', async (t) => {
  const { post } = await serve(t)
  for (const body of [undefined, {}, { message: '' }])
    t.match(await post('/log', body), { status: 400, text: /"message: / })
  t.match(await post('/log', { message: 'x', severity: 'LOUD' }), {
    status: 400,
    text: /severity: must be .*CRITICAL/,
  })
})
