import { statSync } from 'node:fs'
import { open, realpath, stat } from 'node:fs/promises'
import { basename, extname, join, sep } from 'node:path'
import { unescape as percentDecoded } from 'node:querystring'
import { pipeline } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { contentType } from 'mime-types'
import { exchangeOf } from '../../../core/request/exchange.js'
import { takeOver } from '../../../core/response/replies.js'
import { codeOf, HttpError, InputError, messageOf, quote } from '../../../lib/errors.js'
import { splitUrl } from '../../../lib/urls.js'
import { type Head, type Responder, setHead } from './head.js'
import type { PathMatch, PathPattern } from './path-pattern.js'
import { asUrlText, placeholdersIn } from './template.js'

const ABSENT = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP']

function requireKind(path: string, kind: 'file' | 'folder'): void {
  let found: string
  try {
    const stats = statSync(path)
    found = stats.isDirectory() ? 'folder' : stats.isFile() ? 'file' : 'device or a pipe'
  } catch (error) {
    throw new InputError(codeOf(error) === 'ENOENT' ? `there is no ${kind} ${path}` : messageOf(error))
  }
  if (found !== kind) throw new InputError(`${path} is a ${found}, not a ${kind}`)
}

const noFile = (name: string): HttpError => new HttpError(404, `the stub has no file ${quote(name)}`)

/** A failure of the file system, in words that leave out where the pod keeps its files. */
function failure(error: unknown, name: string): unknown {
  const code = codeOf(error)
  if (code === undefined) return error
  return ABSENT.includes(code)
    ? noFile(name)
    : new HttpError(500, `the stub cannot read ${quote(name)}: ${code}`)
}

/** `name` gives the type: behind a symlink, `path` may have another extension. */
async function sendFile(reply: FastifyReply, head: Head, match: PathMatch, path: string, name: string) {
  // Opening a pipe would wait for a writer.
  if (!(await stat(path)).isFile()) throw noFile(name)
  const file = await open(path)
  try {
    const { size } = await file.stat()
    reply.header('content-type', contentType(extname(name)) || 'application/octet-stream')
    const callerTypes = head.headers.some(
      ([key, value]) => /^content-type$/i.test(key) && placeholdersIn(value).length > 0,
    )
    const response = takeOver(setHead(reply, head, match, callerTypes).header('content-length', size))
    if (size === 0 || reply.request.method === 'HEAD') return void response.end()
    const content = file.createReadStream({ end: size - 1, autoClose: false })
    // A file that shrank leaves the answer short, and the client would wait for the rest.
    content.once('end', () => content.bytesRead < size && response.destroy())
    await new Promise((done) => pipeline(content, response, done))
  } finally {
    await file.close()
  }
}

/** Read for each request, so a changed file is served at once. */
export function fileResponder(head: Head, path: string): Responder {
  requireKind(path, 'file')
  const name = basename(path)
  return (reply, match) =>
    sendFile(reply, head, match, path, name).catch((error) => Promise.reject(failure(error, name)))
}

/** Hidden names cover `..`, `.git` and the `..data` of a mounted ConfigMap. */
function isHidden(name: string): boolean {
  return (
    name.includes('\0') || name.split(/[/\\]/).some((part) => part.startsWith('.') && part !== '.well-known')
  )
}

export function folderResponder(head: Head, folder: string, pattern: PathPattern): Responder {
  if (!pattern.hasRest) throw new InputError('needs a path that ends in /*, which names the file')
  requireKind(folder, 'folder')

  /** Symlinks are followed, as a mounted ConfigMap is made of them, but not out of the folder. */
  const locate = async (name: string): Promise<string> => {
    if (isHidden(name)) throw noFile(name)
    const [root, path] = await Promise.all([realpath(folder), realpath(join(folder, name))])
    if (!join(path, sep).startsWith(join(root, sep))) throw noFile(name)
    return path
  }

  return async (reply, match) => {
    const name = percentDecoded(asUrlText(match.get('*') ?? ''))
    try {
      const path = await locate(name)
      if (!(await stat(path)).isDirectory()) return await sendFile(reply, head, match, path, name)
      const index = join(name, 'index.html')
      const indexPath = await locate(index)
      const asked = splitUrl(exchangeOf(reply.request.raw).url)
      if (asked.path.endsWith('/')) return await sendFile(reply, head, match, indexPath, index)
      // The page's relative links need the slash. A relative redirect holds behind any ingress prefix.
      const last = asked.path.slice(asked.path.lastIndexOf('/') + 1)
      reply.redirect(asUrlText(`./${last}/${asked.query && `?${asked.query}`}`), 307)
    } catch (error) {
      throw failure(error, name)
    }
  }
}
