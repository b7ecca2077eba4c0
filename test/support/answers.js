import { subscribe } from 'node:diagnostics_channel'
import { Ajv } from 'ajv'
import { exchangeOf } from '../../dist/core/request/exchange.js'

const formats = { 'date-time': /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)$/ }
const validators = new WeakMap()
const tests = new WeakMap()

/** The published schemas allow more fields, since releases add some. Here each field must be declared. */
function closed(schema) {
  if (typeof schema !== 'object' || schema === null) return schema
  if (Array.isArray(schema)) return schema.map(closed)
  const copy = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)]))
  return schema.type === 'object' && schema.properties ? { additionalProperties: false, ...copy } : copy
}

function mismatch(responses, reply, payload) {
  const status = reply.statusCode
  const declared = responses[status] ?? responses[`${String(status)[0]}xx`] ?? responses.default
  if (!declared) return 'the route does not declare this status'
  if (declared.type === 'null') return payload?.length > 0 ? 'it has a body' : undefined
  const type = String(reply.getHeader('content-type')).split(';')[0]
  const { content = { 'application/json': { schema: declared } } } = declared
  // Where the caller may choose the type, JSON may be any.
  if (content['*/*'] && !content[type]) return undefined
  if (!content[type]) return `the route does not declare ${type}`
  const isWhole = typeof payload === 'string' || Buffer.isBuffer(payload)
  if (type !== 'application/json' || !isWhole || reply.hasHeader('content-encoding')) return undefined

  const { schema } = content[type]
  if (!validators.has(schema)) {
    const schemas = closed(Object.values(reply.server.getSchemas()))
    const ajv = new Ajv({ strict: false, meta: false, validateSchema: false, formats, schemas })
    validators.set(schema, ajv.compile(closed(schema)))
  }
  const validate = validators.get(schema)
  return validate(JSON.parse(payload)) ? undefined : JSON.stringify(validate.errors)
}

subscribe('fastify.initialization', ({ fastify }) => {
  const failed = new WeakSet()
  fastify.addHook('onError', (request, _reply, _error, done) => {
    failed.add(request)
    done()
  })
  fastify.addHook('onSend', (request, reply, payload, done) => {
    const { url, schema } = request.routeOptions
    // Errors have one shape for all routes, and a fault or a stub answers in a route's place.
    const isOwnAnswer = ({ notes }) => !failed.has(request) && !notes?.fault && !notes?.stub
    if (
      tests.has(fastify) &&
      schema?.response &&
      request.method !== 'HEAD' &&
      isOwnAnswer(exchangeOf(request.raw))
    ) {
      const problem = mismatch(schema.response, reply, payload)
      if (problem)
        tests.get(fastify).fail(`${request.method} ${url} answered ${reply.statusCode}: ${problem}`)
    }
    done()
  })
})

/** Fails the test at each answer of this app that breaks its route's response schema. */
export function checkAnswers(t, app) {
  tests.set(app, t)
}
