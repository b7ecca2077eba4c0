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
