import fc from 'fast-check'

const oneOf = (...values) => fc.constantFrom(...values)

/** Values that a field of this name accepts, where its schema says only "a string". */
const GOOD = [
  [/^(for|after|duration|delay|interval|timeout|linger|wait|ttl|retry_after|p50|p99)$/, ['10ms', '0.02']],
  [/^(n|size|bytes|numbytes|max_body)$/, ['1', '1KiB']],
  [/^(code|status)$/, ['200', '302', '503', '200:9,503:1']],
  [/^(rate|max_rps)$/, ['0.5', '1']],
  [/^(path|\*)$/, ['*', 'headers', 'status/204', 'delay/0/headers']],
  [/^method$/, ['GET', 'put']],
  [/^scheme$/, ['basic', 'Digest']],
  [/^family$/, ['4']],
  [/^type$/, ['A', 'srv']],
  [/^start_at$/, ['2999-01-01T00:00:00Z']],
  [/^name$/, ['HOST', 'lo', 'lo0', 'backend.test']],
  [/^(id|request|pod|zone|version)$/, ['KNOWN']],
]

const NEARLY = fc.oneof(
  oneOf(
    '',
    ' ',
    '0',
    '-1',
    '1.5',
    '1e999',
    'NaN',
    '0x10',
    '9'.repeat(30),
    '3-1',
    '25d',
    '1Ti',
    '600',
    '200:0',
  ),
  oneOf('__proto__', 'constructor', '..', '%', '%s', 'a\r\nb: c', '\0', '€', '\ud800', 'x'.repeat(3000)),
  oneOf(0, -1, 0.5, 2 ** 31, 2 ** 53, 1e300, null, true, [], {}, [[]], [null], { toString: 1 }),
)
const GARBAGE = fc.oneof(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 2 }))

/** Fields that say where to connect. Even a bare number is an address, so these get no free text. */
const DESTINATION = /url$|^(target|hops|address|server|nameservers)$/

function destinations(name, { tcp, udp }) {
  if (/server/.test(name)) return oneOf(`127.0.0.1:${udp}`)
  if (name === 'address') return oneOf(`127.0.0.1:${tcp}`, `backend.test:${tcp}`)
  return oneOf(`http://127.0.0.1:${tcp}/a?b=c`, `https://user:pw@backend.test:${tcp}`)
}
const NOWHERE = oneOf(
  '',
  ' ',
  'http://',
  '://',
  '[',
  'http://[',
  'http://a b',
  '127.0.0.1:99999',
  null,
  {},
  [],
)

/** Values for a schema. With `spoil`, each part has a chance of being nearly right, or garbage. */
function valuesOf(schema, name, context) {
  const good = validValues(schema, name, context)
  if (!context.spoil) return good
  const bad = DESTINATION.test(name) ? NOWHERE : fc.oneof(NEARLY, NEARLY, GARBAGE)
  return fc.oneof({ arbitrary: good, weight: 3 }, bad)
}

function validValues(schema, name, context) {
  if (schema.anyOf) return fc.oneof(...schema.anyOf.map((each) => validValues(each, name, context)))
  if (schema.enum) return oneOf(...schema.enum)
  if ('const' in schema) return oneOf(schema.const)
  const { type, minimum = 0, maximum = minimum + 2, minItems = 0, properties, required = [] } = schema
  if (type === 'array')
    return fc.array(valuesOf(schema.items, name, context), { minLength: minItems, maxLength: minItems + 2 })
  if (properties) {
    const fields = Object.entries(properties).map(([key, each]) => [key, valuesOf(each, key, context)])
    // Many optional fields exclude each other, so a record with all of them would never be accepted.
    const optional = fields.filter(([key]) => !required.includes(key))
    const always = fields.filter(([key]) => required.includes(key) || key === 'target')
    return fc
      .subarray(optional, { maxLength: Math.min(3, optional.length) })
      .chain((some) => fc.record(Object.fromEntries([...always, ...some])))
  }
  if (type === 'object') {
    const keys = context.spoil ? oneOf('x-a', 'a b', '', '__proto__', 'content-length') : oneOf('x-a', 'X-B')
    return fc.dictionary(keys, valuesOf(schema.additionalProperties ?? {}, '', context), { maxKeys: 2 })
  }
  if (type === 'boolean') return fc.boolean()
  if (type === 'integer' || type === 'number') return oneOf(minimum, minimum + 1, maximum)
  if (DESTINATION.test(name)) return destinations(name, context.ports)
  return oneOf(...(GOOD.find(([names]) => names.test(name))?.[1] ?? ['text']))
}

function escaped(value) {
  return encodeURIComponent((typeof value === 'string' ? value : JSON.stringify(value)).toWellFormed())
}

function pathsOf(template, parameters, context) {
  const segments = template.split('/').map((segment) => {
    const [, name] = /^\{(.+)\}$/.exec(segment) ?? []
    if (name === undefined) return oneOf(segment)
    const schema = parameters.find((each) => each.in === 'path' && each.name === name)?.schema ?? {}
    const values = valuesOf(schema, name, context).map(escaped)
    if (name === '*') return values.map((text) => text.replaceAll('%2F', '/'))
    return context.spoil ? fc.oneof({ arbitrary: values, weight: 9 }, oneOf('%', '%ff')) : values
  })
  return fc.tuple(...segments).map((parts) => parts.join('/'))
}

function queriesOf(parameters, context) {
  const inQuery = parameters.filter((each) => each.in === 'query')
  const properties = Object.fromEntries(inQuery.map(({ name, schema }) => [name, schema]))
  const required = inQuery.filter((each) => each.required).map(({ name }) => name)
  const declared = validValues({ properties, required }, '', context).map((fields) =>
    Object.entries(fields).flatMap(([name, value]) => [value].flat().map((one) => `${name}=${escaped(one)}`)),
  )
  const stray = context.spoil ? oneOf([], [], [], ['x=%'], ['__proto__=1', '='], ['a=%0d%0a']) : oneOf([])
  return fc.tuple(declared, stray).map((lists) => (lists.flat().length ? `?${lists.flat().join('&')}` : ''))
}

function bodiesOf(requestBody, context) {
  const schema = requestBody?.content['application/json'].schema
  const declared = schema
    ? valuesOf(schema, '', context).map((value) => JSON.stringify(value))
    : oneOf(undefined, '{}')
  if (!context.spoil) return declared
  const broken = fc.oneof(
    declared.map((text) => text?.slice(0, -1)),
    GARBAGE.map((value) => JSON.stringify(value)),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    oneOf('['.repeat(5000), '{"__proto__": {"a": 1}}'),
  )
  return fc.oneof({ arbitrary: declared, weight: 3 }, broken)
}

const ODD_HEADERS = fc.dictionary(
  oneOf(
    'accept',
    'authorization',
    'content-encoding',
    'content-type',
    'cookie',
    'forwarded',
    'last-event-id',
  ),
  fc.oneof(oneOf('gzip', 'Basic =', 'application/json', 'multipart/form-data; boundary='), fc.string()),
  { maxKeys: 2 },
)

/**
 * Requests for one operation of an OpenAPI document, as `{ path, headers, body }`. Every destination in them is one of
 * the loopback `ports` or no address at all, and `KNOWN` stands for the id of something that exists.
 */
export function requestsFor(template, { parameters = [], requestBody }, { spoil, ports }) {
  const context = { spoil, ports }
  return fc.record({
    path: fc
      .tuple(pathsOf(template, parameters, context), queriesOf(parameters, context))
      .map((parts) => parts.join('')),
    headers: spoil ? ODD_HEADERS : oneOf({}),
    body: bodiesOf(requestBody, context),
  })
}
