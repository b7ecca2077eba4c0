import { InputError, quote } from '../../../lib/errors.js'
import { maskEmbedded } from '../../../lib/secrets.js'
import type { StubEntry } from './format.js'

const LINE = /^(?:([A-Za-z*][A-Za-z,-]*)\s+)?(\/\S*)(?:\s+(\d{3})(?!\S))?\s*(.*)$/s

/** `[METHOD] PATH [STATUS] [BODY | @FILE | @FOLDER/ | -> URL]` as the entry that it is short for. */
export function parseStubLine(line: string): StubEntry {
  const [, method, path, status, rest = ''] = LINE.exec(line.trim()) ?? []
  if (path === undefined) {
    throw new InputError(
      `${quote(maskEmbedded(line))} is not [METHOD] PATH [STATUS] [BODY], as in "GET /hello 200 hi"`,
    )
  }
  const head = {
    path,
    ...(method && { method: method.split(',') }),
    ...(status && { status: Number(status) }),
  }
  if (rest.startsWith('->')) return { ...head, proxy: rest.slice(2).trim() }
  if (rest.startsWith('@')) return { ...head, [rest.endsWith('/') ? 'folder' : 'file']: rest.slice(1) }
  return rest === '' ? head : { ...head, body: rest }
}
