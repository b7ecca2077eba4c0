import type { FastifyPluginAsync, FastifySchema, RouteOptions } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { ConfigError, HttpError, quote } from '../../lib/errors.js'
import type { App, Routes } from '../types.js'

export interface RouteEntry {
  methods: string[]
  url: string
  group: string
  access: 'open' | 'control'
  operational: boolean
  readonly disabled: boolean
  schema: FastifySchema
}

const isVariable = (segment: string): boolean => /^[:*{]/.test(segment)

/** `/load` for the entries `/load`, `/load/` and `/load/*`. */
const stemOf = (entry: string): string => entry.replace(/\/\*?\/?$/, '')
const hasWildcard = (entry: string): boolean => /\/\*\/?$/.test(entry)

function isBelow(stem: string, template: string): boolean {
  const [wanted, segments] = [stem.split('/'), template.split('/')]
  return (
    segments.length > wanted.length && names(stem || '/', segments.slice(0, wanted.length).join('/') || '/')
  )
}

/** Whether a `DISABLED_ROUTES` entry names a template. `/env` names `/env` and `/env/:name`, but not `/env/all`. */
function names(entry: string, template: string): boolean {
  const wanted = entry.replace(/(.)\/$/, '$1').split('/')
  const segments = template.split('/')
  return (
    wanted.length <= segments.length &&
    segments.every((segment, i) => {
      const want = wanted[i]
      return isVariable(segment) ? want === undefined || isVariable(want) : want === segment
    })
  )
}

/** Every route with its group and access. It is also where `DISABLED_ROUTES` takes effect. */
export class RouteTable {
  readonly entries: RouteEntry[] = []
  currentGroup = 'core'
  /** Whether a route of `COMPAT` answers in place of this one, which then keeps its entry, without methods. */
  isReplaced: (entry: RouteEntry) => boolean = () => false

  constructor(private readonly disabledRoutes: string[]) {}

  add(route: RouteOptions): void {
    const { access, operational = false, aliasOf = route.url } = route.config ?? {}
    if (!access) throw new Error(`${route.method} ${route.url} must declare config.access as open or control`)
    const { url, schema = {} } = route
    const isDisabled = (): boolean =>
      this.disabledRoutes.some((entry) => this.removes(entry, url) || this.removes(entry, aliasOf))
    const group = this.currentGroup
    const entry = {
      ...{ methods: [route.method].flat(), url, group, access, operational, schema },
      get disabled() {
        return isDisabled()
      },
    }
    const replaced = this.isReplaced(entry)
    if (replaced) route.method = entry.methods = []
    this.entries.push(entry)
    const hide = replaced || schema.hide
    route.schema = { ...schema, tags: [group], hide }
    if (!isDisabled()) return

    // A route that is added later can still spare this one, so each use asks again.
    Object.defineProperty(route.schema, 'hide', { enumerable: true, get: () => isDisabled() || hide })
    // The route stays in the router, so that no wildcard or fallback answers in its place.
    const refuse = async (): Promise<void> => {
      if (isDisabled()) throw new HttpError(404, `${url} is disabled on this pod (DISABLED_ROUTES)`)
    }
    route.onRequest = [refuse, route.onRequest ?? []].flat()
  }

  /** `/load/*` removes all below `/load`, and that too. `/env/*` is itself a route's name, and so leaves `/env`. */
  private removes(entry: string, template: string): boolean {
    if (names(entry, template)) return true
    if (!hasWildcard(entry)) return false
    if (isBelow(stemOf(entry), template)) return true
    return names(stemOf(entry), template) && !this.entries.some(({ url }) => names(entry, url))
  }

  /** Whether a route with this template has been added, and is not disabled. */
  serves(template: string): boolean {
    return this.entries.some(({ url, disabled }) => url === template && !disabled)
  }

  /** Entries of `DISABLED_ROUTES` that removed nothing. */
  unmatched(): string[] {
    return this.disabledRoutes.filter((entry) => !this.entries.some(({ url }) => this.removes(entry, url)))
  }

  /** For each entry, the routes below it that are still served, if there are any. */
  leftovers(): string[] {
    return this.disabledRoutes.flatMap((entry) => {
      const stem = stemOf(entry)
      const left = this.entries.filter(({ url, disabled }) => stem !== '' && !disabled && isBelow(stem, url))
      const urls = [...new Set(left.map(({ url }) => url))].join(', ')
      return urls ? `DISABLED_ROUTES: ${entry} leaves ${urls}; add ${stem}/* to remove all below it` : []
    })
  }
}

export function registerRouteTable(app: App): void {
  const table = new RouteTable(app.config.DISABLED_ROUTES)
  app.decorate('routeTable', table)
  app.addHook('onRoute', (route) => table.add(route))

  // A typo would leave the route open, so it stops the start, unless the route may be in a group that is off.
  app.addHook('onReady', async () => {
    const problems = table.unmatched().map((entry) => `DISABLED_ROUTES: ${quote(entry)} matches no route`)
    if (problems.length > 0 && app.config.DISABLED_GROUPS.length === 0) throw new ConfigError(problems)
    for (const problem of [...problems, ...table.leftovers()]) app.log.warn(problem)
  })
}

/** A named plugin made of route files. It is not encapsulated, so other groups see the decorators it declares. */
export function group(name: string, routes: Routes[]): FastifyPluginAsync {
  return fastifyPlugin(
    async (instance) => {
      const app: App = instance.withTypeProvider()
      app.routeTable.currentGroup = name
      for (const register of routes) await register(app, { config: app.config })
    },
    { name },
  )
}
