import t from 'tap'
import { serve } from '../../support/service.js'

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
