import { dirname, resolve } from 'node:path'
import type { App } from '../../../core/types.js'
import { parseDocument } from '../../../lib/document.js'
import { fromSetting, InputError, named } from '../../../lib/errors.js'
import { readTextFile } from '../../../lib/text.js'
import { atField, SchemaError, validator } from '../../../lib/validation.js'
import { watchFiles } from '../../../lib/watched-files.js'
import { StubEntry } from './format.js'
import { parseStubLine } from './line.js'
import { compileStub, type Stub } from './stub.js'

/** For each source. Every request is tried against them one by one. */
const MAX_STUBS = 1000

const checkEntry = validator(StubEntry, { name: 'the stub' })

function checkCount(count: number): void {
  if (count > MAX_STUBS) throw new InputError(`${count} stubs are more than the limit of ${MAX_STUBS}`)
}

/** Relative paths in the document start at `folder`. */
export function stubsFromDocument(app: App, text: string, folder: string): Stub[] {
  return parseDocument(text, (entries) => {
    // A file is empty for a moment while it is being written, and that must not take the stubs away.
    if (entries === null) throw new InputError('it is empty; write [] for no stubs')
    if (!Array.isArray(entries))
      throw new SchemaError(
        [],
        'must be a list of stubs, each starting like "- path: /hello"',
        'the top level',
      )
    checkCount(entries.length)
    return entries.map((entry, i) => atField([i], () => compileStub(app, checkEntry(entry), folder)))
  })
}

function stubsFromLines(app: App, text: string): Stub[] {
  const lines = text.split(/\r\n?|\n/)
  const stubs = lines.flatMap((line, i) =>
    line.trim() === ''
      ? []
      : named(`line ${i + 1}`, () => compileStub(app, checkEntry(parseStubLine(line)), '.')),
  )
  checkCount(stubs.length)
  return stubs
}

/** Reads all three settings and follows the file. The returned function gives the stubs in force, in order. */
export function loadStubs(app: App, onReload: (stubs: Stub[]) => void): () => Stub[] {
  const { STUB = '', STUBS, STUBS_FILE } = app.config
  const fixed = [
    ...fromSetting('STUB', () => stubsFromLines(app, STUB)),
    ...fromSetting('STUBS', () => (STUBS === undefined ? [] : stubsFromDocument(app, STUBS, '.'))),
  ]
  if (STUBS_FILE === undefined) return () => fixed

  let all = fixed
  const read = (): Stub[] => {
    const text = readTextFile(STUBS_FILE)
    const fromFile = named(STUBS_FILE, () => stubsFromDocument(app, text, dirname(resolve(STUBS_FILE))))
    all = [...fixed, ...fromFile]
    return fromFile
  }
  // Watching starts first, so that a change during the first reading is not missed.
  const unwatch = watchFiles('STUBS_FILE', [STUBS_FILE], app.log, () => onReload(read()))
  app.addHook('onClose', async () => unwatch())
  fromSetting('STUBS_FILE', read)
  return () => all
}
