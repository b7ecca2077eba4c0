import t from 'tap'
import { isText } from '../../../dist/check/scenario/spelling.js'
import { parseDocument } from '../../../dist/lib/document.js'
import { tempFile } from '../../support/files.js'
import { failures, verdict } from '../../support/scenarios.js'
import { serve } from '../../support/service.js'

const asWritten = (text) => parseDocument(text, (value) => value, isText)

t.test('a version that looks like a number is sent and expected as written', async (t) => {
  const { url } = await serve(t, { APP_VERSION: '1.10' })
  const scenario = `
defaults: { headers: { x-id: 007 } }
steps:
  - request: { path: /echo, query: { v: [1.0, True] }, auth: { user: a, password: 0x1F } }
    expect:
      headers: { x-infrabin-version: 1.10 }
      json: { raw_query: v=1.0&v=True, headers: { x-id: ["007"], authorization: [Basic YToweDFG] } }
      split: { by: version, shares: { 1.10: 1.0, 2.0: 0 } }`
  t.strictSame(failures(await verdict(tempFile(t, scenario), url)), [])
})

t.test('numbers and switches stay what they are', async (t) => {
  const { cleanup } = asWritten(`
cleanup:
  - repeat: 1e2
    request: { json: { headers: 1.0 }, cookies: False }
    expect:
      json_path: { body: 1.0 }
      body: { min: 1.0, not: 1.0 }
      cookies: { max: { max: 1.0, present: True }, min: 1.0 }`)
  t.strictSame(cleanup[0], {
    repeat: 100,
    request: { json: { headers: 1 }, cookies: false },
    expect: {
      json_path: { body: 1 },
      body: { min: 1, not: '1.0' },
      cookies: { max: { max: 1, present: true }, min: '1.0' },
    },
  })
})
