import { parseAllDocuments } from 'yaml'
import { tempDir, tempFile } from '../../support/files.js'
import { attempt, run } from './tools.js'

export const CHART = 'helm/infrabin'

/** The objects in a YAML stream, read as Kubernetes reads them: as YAML 1.1, where `yes` is a boolean. */
export function parseObjects(text) {
  return parseAllDocuments(text, { version: '1.1' }).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0]
    return document.toJS() ?? []
  })
}

/** An empty home, so that no kubeconfig is found and no cluster is asked. */
function offline(t) {
  return { env: { PATH: process.env.PATH, HOME: tempDir(t) } }
}

/** Runs Helm on the chart with these values: `{ code, stdout, stderr }`. */
export function helm(t, args, values = {}) {
  return attempt(t, 'helm', [...args, CHART, '--values', tempFile(t, JSON.stringify(values))], offline(t))
}

/** The objects of a release, its test included. `args` are more of Helm's flags. */
export async function render(t, values, { release = 'infrabin', args = [] } = {}) {
  const { code, stdout, stderr } = await helm(t, ['template', release, '-n', 'infrabin', ...args], values)
  if (code !== 0) throw new Error(`helm template failed: ${stderr}`)
  return parseObjects(stdout)
}

/** What `kubectl apply -k` would send. */
export async function kustomize(t, dir) {
  return parseObjects(await run(t, 'kubectl', ['kustomize', dir], offline(t)))
}

export function ofKind(objects, ...kinds) {
  return objects.filter(({ kind }) => kinds.includes(kind))
}

export function find(objects, kind, name) {
  const found = ofKind(objects, kind).find(({ metadata }) => name === undefined || metadata.name === name)
  if (!found) throw new Error(`there is no ${kind} ${name ?? ''}`)
  return found
}

/** The `metadata` and `spec` of the pods that an object makes, if it makes any. */
export function podOf(object) {
  return object.kind === 'Pod' ? object : object.spec?.template
}

export function selects(selector, labels = {}) {
  return Object.entries(selector).every(([key, value]) => labels[key] === value)
}

export function secret(name, stringData) {
  return { apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData }
}
