import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { settingsOf } from '../../dist/config/schema.js'
import { RuleSpec } from '../../dist/core/faults.js'
import { TimelineSpec } from '../../dist/plugins/chaos/timeline/script.js'
import { StubEntry } from '../../dist/plugins/mirror/stubs/format.js'
import { ROOT } from '../support/files.js'
import { EVERYTHING } from './support/chart-values.js'
import { CHART, find, podOf, render } from './support/manifests.js'

const { definitions } = JSON.parse(readFileSync(join(ROOT, CHART, 'values.schema.json')))

/** Each field that a schema allows, as a path, and each value of a field that has a choice. */
function fieldsOf(schema, path = '') {
  const { $ref, properties = {}, items, anyOf = [], then, else: otherwise, enum: choices = [] } = schema
  const alternatives = [definitions[$ref?.split('/').at(-1)], items, then, otherwise, ...anyOf].filter(
    Boolean,
  )
  const fields = [
    ...choices.map((choice) => `${path}=${choice}`),
    ...alternatives.flatMap((each) => fieldsOf(each, path)),
    ...Object.entries(properties).flatMap(([name, each]) => [
      `${path}.${name}`,
      ...fieldsOf(each, `${path}.${name}`),
    ]),
  ]
  return [...new Set(fields)].sort()
}

t.test("the chart's schema takes the fields that infrabin takes", async (t) => {
  t.ok(fieldsOf(RuleSpec).includes('.delay.p99'))
  t.strictSame(fieldsOf(definitions.fault), fieldsOf(RuleSpec))
  t.strictSame(fieldsOf(definitions.timeline), fieldsOf(TimelineSpec))
  t.strictSame(fieldsOf(definitions.stub), fieldsOf(StubEntry))
})

t.test('every variable that the chart sets is a setting, and every port has a value', async (t) => {
  const objects = await render(t, { ...EVERYTHING, env: {}, extraEnv: [] })
  const names = podOf(find(objects, 'Deployment')).spec.containers[0].env.map(({ name }) => name)
  const settings = new Map(settingsOf())
  // The password is there only to be put into REDIS_URL.
  t.strictSame(
    names.filter((name) => !settings.has(name)),
    ['REDIS_PASSWORD'],
  )
  const ports = [...settings].filter(([, { kind }]) => kind.name === 'port').map(([name]) => name)
  t.strictSame(
    ports.filter((name) => !names.includes(name)),
    [],
  )
})
