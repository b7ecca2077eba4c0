import { createRequire } from 'node:module'
import type * as Yaml from 'yaml'
import { InputError, messageOf } from './errors.js'
import { MAX_DEPTH } from './json.js'
import { type Path, SchemaError } from './validation.js'

/** The line of the value at `path`, or of the nearest thing around it that exists. */
export type LineOf = (path: Path) => number

const TOO_DEEP = `nested deeper than the limit of ${MAX_DEPTH} levels`

function depthOf(value: unknown, depth = 0): number {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return depth
  return Object.values(value).reduce<number>(
    (deepest, item) => (deepest > MAX_DEPTH ? deepest : Math.max(deepest, depthOf(item, depth + 1))),
    depth + 1,
  )
}

/**
 * Must come before the library builds the document, which it does by recursion. It catches a stack overflow, but V8
 * aborts the whole process when one happens while it compiles a regular expression.
 */
function refuseDeepText(yaml: typeof Yaml, text: string): void {
  const parser = new yaml.Parser()
  for (const lexeme of new yaml.Lexer().lex(text)) {
    Array.from(parser.next(lexeme))
    // Beside the open collections, the stack holds the document and one scalar.
    if (parser.stack.length > MAX_DEPTH + 2)
      throw new InputError(`line ${text.slice(0, parser.offset).split('\n').length}: ${TOO_DEEP}`)
  }
}

/** Whether the value under these keys is sent or compared as text. */
type IsText = (keys: string[]) => boolean

const isHeaderValue: IsText = (keys) => keys.at(-2) === 'headers' && !keys.includes('body')

/** To YAML, the version 1.10 is the number 1.1 and the id 007 is 7. Keys and text stay as they were written. */
function keepSpelling(yaml: typeof Yaml, document: Yaml.Document, isText: IsText): void {
  yaml.visit(document, {
    Scalar(role, node, ancestors) {
      if (!['number', 'boolean'].includes(typeof node.value) || String(node.value) === node.source) return
      const keys = ancestors.filter(yaml.isPair).map(({ key }) => String(key))
      if (role === 'key' || isText(keys)) node.value = node.source
    },
  })
}

/**
 * Reads YAML or JSON and hands the value to `interpret`. A syntax error, or a `SchemaError` from `interpret`,
 * comes out as an `InputError` that begins with its line.
 */
export function parseDocument<T>(
  text: string,
  interpret: (value: unknown, lineOf: LineOf) => T,
  isText: IsText = isHeaderValue,
): T {
  // Loaded here, because most pods never read a document.
  const yaml: typeof Yaml = createRequire(import.meta.url)('yaml')
  refuseDeepText(yaml, text)
  const lineCounter = new yaml.LineCounter()
  const document = yaml.parseDocument(text, {
    lineCounter,
    prettyErrors: false,
    merge: true,
    logLevel: 'error',
  })

  const [syntax] = document.errors
  if (syntax) {
    const { line } = lineCounter.linePos(syntax.pos[0])
    // JSON may be indented with tabs, so there a tab is not the mistake.
    const isJson = yaml.isCollection(document.contents) && document.contents.flow
    const tabbed = !isJson && /^ *\t/.test(text.slice(lineCounter.lineStarts[line - 1]))
    // The parser often trips over what follows the tab, and blames that.
    const cause = tabbed ? 'it is indented with a tab; use spaces' : syntax.message
    throw new InputError(`line ${line}: not valid YAML or JSON: ${cause}`)
  }

  let value: unknown
  try {
    keepSpelling(yaml, document, isText)
    value = document.toJS({ maxAliasCount: 100 })
  } catch (error) {
    throw new InputError(`not valid YAML or JSON: ${messageOf(error)}`)
  }
  // Aliases can nest a value deeper than its text.
  if (depthOf(value) > MAX_DEPTH) throw new InputError(TOO_DEEP)

  const lineOf: LineOf = (path) => {
    const parent = document.getIn(path.slice(0, -1), true)
    const node = yaml.isMap(parent)
      ? parent.items.find(({ key }) => String(key) === String(path.at(-1)))?.key
      : document.getIn(path, true)
    if (yaml.isNode(node) && node.range) return lineCounter.linePos(node.range[0]).line
    return path.length > 0 ? lineOf(path.slice(0, -1)) : 1
  }

  try {
    return interpret(value, lineOf)
  } catch (error) {
    throw error instanceof SchemaError
      ? new InputError(`line ${lineOf(error.path)}: ${error.message}`)
      : error
  }
}
