import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { TOOLS } from './tools.js'

const CRD_PACKAGES = {
  'gateway.networking.k8s.io': 'gateway-api',
  'monitoring.coreos.com': 'prometheus-operator',
  'networking.istio.io': 'istio',
}

async function modelOf({ apiVersion, kind }) {
  const crds = CRD_PACKAGES[apiVersion.split('/')[0]]
  const name = crds ? `@kubernetes-models/${crds}` : 'kubernetes-models'
  const dir = join(TOOLS, 'schemas', crds ?? name, 'node_modules', name)
  if (!existsSync(dir)) throw new Error(`${name} is not installed; run .ci/install-tools`)
  const file = join(dir, apiVersion, `${kind}.js`)
  return existsSync(file) ? (await import(pathToFileURL(file)))[kind] : undefined
}

/** A copy of `value` that removes each field's path from `unread` when the field is read. */
function watched(value, path, unread) {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map((item, i) => watched(item, `${path}/${i}`, unread))
  const copy = {}
  for (const [key, field] of Object.entries(value)) {
    const inner = watched(field, `${path}/${key}`, unread)
    unread.add(`${path}/${key}`)
    const get = () => {
      unread.delete(`${path}/${key}`)
      return inner
    }
    Object.defineProperty(copy, key, { get, enumerable: true })
  }
  return copy
}

/**
 * What the schemas of Kubernetes, Gateway API, Istio and the Prometheus operator have against an object. Their
 * compiled validators let unknown fields pass, but read every field that they know: one left unread is unknown.
 */
export async function schemaProblems(object) {
  const where = `${object.kind} ${object.metadata?.name}`
  const Model = await modelOf(object)
  if (!Model) return [`${where}: ${object.apiVersion} has no such kind`]
  const unread = new Set()
  try {
    Model.prototype.validate.call(watched(object, '', unread))
  } catch (error) {
    if (!error.errors) throw error
    return [`${where}: ${error.message}`]
  }
  return [...unread].map((path) => `${where}: ${path} is unknown`)
}
