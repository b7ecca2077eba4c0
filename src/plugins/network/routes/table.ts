import { HttpError } from '../../../lib/errors.js'
import { ipOutput, kernelFile, linkNames } from '../system.js'
import {
  DEFAULT_ROUTE,
  type Link,
  parseIpLinks,
  parseIpRoutes,
  parseProcRoutes,
  parseProcRoutes6,
  type Route,
} from './parse.js'

export interface RoutingTable {
  gateway: string | null
  gateway6: string | null
  routes: Route[]
  interfaces: Record<string, Link>
  source: 'ip' | 'proc'
}

interface Reading extends Pick<RoutingTable, 'routes' | 'source'> {
  links: [string, Link][]
}

/** Preferred, since only iproute2 shows a route's own MTU, and some CNIs lower that and not the interface's. */
async function fromIp(): Promise<Reading | undefined> {
  const [v4, v6, links] = await Promise.all([
    ipOutput('-4', 'route'),
    ipOutput('-6', 'route'),
    ipOutput('link'),
  ])
  if (v4 === undefined || links === undefined) return undefined
  return {
    routes: [...parseIpRoutes(v4, 4), ...parseIpRoutes(v6 ?? '', 6)],
    links: parseIpLinks(links),
    source: 'ip',
  }
}

async function linkFromSys(name: string): Promise<[string, Link]> {
  const mtu = await kernelFile(`/sys/class/net/${name}/mtu`)
  if (mtu === undefined) return [name, { mtu: null, up: null }]
  // The carrier of a link that is switched off cannot be read.
  const carrier = await kernelFile(`/sys/class/net/${name}/carrier`)
  return [name, { mtu: Number(mtu), up: carrier?.trim() === '1' }]
}

async function fromProc(): Promise<Reading> {
  const v4 = await kernelFile('/proc/self/net/route')
  if (v4 === undefined) {
    throw new HttpError(
      501,
      'routes are read with the ip program or from /proc/self/net/route, and neither is here',
    )
  }
  const v6 = (await kernelFile('/proc/self/net/ipv6_route')) ?? ''
  const links = await Promise.all((await linkNames()).map(linkFromSys))
  return { routes: [...parseProcRoutes(v4), ...parseProcRoutes6(v6)], links, source: 'proc' }
}

function gatewayOf(routes: Route[], family: 4 | 6): string | null {
  const defaults = routes.filter(({ destination }) => destination === DEFAULT_ROUTE[family])
  return defaults.sort((a, b) => a.metric - b.metric)[0]?.gateway ?? null
}

export async function readRoutingTable(): Promise<RoutingTable> {
  const { routes, links, source } = (await fromIp()) ?? (await fromProc())
  const mtus = new Map<string | null, number | null>(links.map(([name, { mtu }]) => [name, mtu]))
  return {
    gateway: gatewayOf(routes, 4),
    gateway6: gatewayOf(routes, 6),
    routes: routes.map((route) => ({ ...route, mtu: route.mtu ?? mtus.get(route.interface) ?? null })),
    interfaces: Object.fromEntries(links),
    source,
  }
}
