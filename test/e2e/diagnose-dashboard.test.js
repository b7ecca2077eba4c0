import t from 'tap'
import { serve } from '../support/service.js'
import { browse, press, shows } from './support/browser.js'

t.test("the form's options reach the diagnosis", async (t) => {
  const pod = await serve(t, { GRPC_PORT: '0', UDP_PORT: '0', H2C_PORT: '0', DIAGNOSE_TIMEOUT: '30s' })
  const page = await browse(t, `${pod.url}/ui#diagnose`)
  const submit = async (target, fill, expected) => {
    await page.reload()
    await page.getByText('More options').click()
    await page.getByLabel('URL or host:port').fill(target)
    await fill()
    await press(page, 'Diagnose')
    await shows(t, page.getByText(expected).first())
  }
  const { grpc, udp, h2c } = pod.ports
  await submit(
    `udp://127.0.0.1:${udp}`,
    () => page.getByLabel('UDP payload').fill('hi'),
    'answered 2 bytes: hi',
  )
  await submit(`grpc://127.0.0.1:${grpc}`, () => page.getByLabel('gRPC service').fill('x'), 'gRPC NOT_FOUND')
  await submit(`127.0.0.1:${h2c}/headers`, () => page.getByLabel('HTTP/2').check(), 'HTTP/2, 200')
  await submit(pod.url, () => page.getByLabel('PROXY header').selectOption('2'), 'proxy_protocol_rejected')
})
