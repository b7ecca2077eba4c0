import { unescape as percentDecoded } from 'node:querystring'
import type { PathMatch } from '../../../core/response/template.js'
import { InputError, quote } from '../../../lib/errors.js'

interface Segment {
  raw: string
  decoded: string
}

export function segmentsOf(path: string): Segment[] {
  return path
    .split('/')
    .slice(1)
    .map((raw) => ({ raw, decoded: percentDecoded(raw) }))
}

/** A stub's path: literal segments, `:name` for any one segment, and a last `*` for all the rest. */
export class PathPattern {
  readonly names: string[] = []
  readonly hasRest: boolean
  private readonly fixed: Segment[]

  constructor(readonly text: string) {
    const refuse = (why: string): InputError => new InputError(`${quote(text)} ${why}`)
    if (!text.startsWith('/')) throw refuse('must start with a slash')
    if (/[?#]/.test(text)) throw refuse('has a query or a fragment, but stubs match on the path alone')
    if (/[{}]/.test(text)) throw refuse('has braces; in a path, write a parameter as :name')
    this.hasRest = text.endsWith('/*')
    this.fixed = segmentsOf(text.replace(/\/\*?$/, ''))
    for (const { raw } of this.fixed) {
      if (raw.includes('*')) throw refuse('may have * only as its last segment; :name matches one segment')
      if (!raw.startsWith(':')) continue
      if (!/^:[A-Za-z_][\w-]*$/.test(raw))
        throw refuse(`has ${raw}, but a parameter is a whole segment such as :id`)
      if (this.names.includes(raw.slice(1))) throw refuse(`has ${raw} twice`)
      this.names.push(raw.slice(1))
    }
    if (this.hasRest) this.names.push('*')
  }

  /** A trailing slash makes no difference, as on every other route. */
  match(segments: Segment[]): PathMatch | undefined {
    const match: PathMatch = new Map()
    for (const [i, { raw, decoded }] of this.fixed.entries()) {
      const given = segments[i]
      if (raw.startsWith(':') && given?.raw) match.set(raw.slice(1), given.raw)
      else if (given?.decoded !== decoded) return undefined
    }
    const rest = segments.slice(this.fixed.length)
    if (this.hasRest) return match.set('*', rest.map(({ raw }) => raw).join('/'))
    return rest.length === 0 || (rest.length === 1 && rest[0]?.raw === '') ? match : undefined
  }

  /** Whether the route with this template matches every path that the pattern does. */
  isWithin(template: string): boolean {
    const route = segmentsOf(template.replace(/\/$/, '')).map(({ raw }) => raw)
    const open = route.at(-1) === '*'
    const fixed = open ? route.slice(0, -1) : route
    const fits = open
      ? this.fixed.length >= fixed.length
      : this.fixed.length === fixed.length && !this.hasRest
    return fits && fixed.every((segment, i) => segment.startsWith(':') || segment === this.fixed[i]?.decoded)
  }
}
