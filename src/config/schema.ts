import type { Static, TObject } from '@sinclair/typebox'
import type { Setting } from './setting.js'
import { access } from './settings/access.js'
import { bins } from './settings/bins.js'
import { chaos } from './settings/chaos.js'
import { checks } from './settings/checks.js'
import { fleet } from './settings/fleet.js'
import { info } from './settings/info.js'
import { mirror } from './settings/mirror.js'
import { network } from './settings/network.js'
import { identity, probes, sidecar } from './settings/pod.js'
import { protocols, server } from './settings/server.js'
import { telemetry } from './settings/telemetry.js'
import { ui } from './settings/ui.js'

/** The one source of the settings' types, flags and reference, under the headings that those use. */
export const SECTIONS = {
  Server: server,
  Identity: identity,
  Access: access,
  Probes: probes,
  Network: network,
  Chaos: chaos,
  Mirror: mirror,
  Protocols: protocols,
  Info: info,
  Bins: bins,
  'Fleet and chains': fleet,
  'Rollout gates': checks,
  'Tracing and Consul': telemetry,
  Dashboard: ui,
  'Envoy sidecar': sidecar,
}

type Intersection<U> = (U extends unknown ? (each: U) => void : never) extends (all: infer I) => void
  ? I
  : never
type AllSettings = Intersection<(typeof SECTIONS)[keyof typeof SECTIONS]>

const properties: { [Name in keyof AllSettings]: AllSettings[Name] } = Object.assign(
  {},
  ...Object.values(SECTIONS),
)

export type Settings = Static<TObject<typeof properties>>

export type Environment = Record<string, string | undefined>

export type Config = Settings & {
  /** Every variable, ours or not, for the routes that show them. */
  environment: Environment
  /** What was ignored while loading, for the start-up log. */
  warnings: string[]
}

export function settingsOf(section: object = properties): [name: string, setting: Setting][] {
  return Object.entries(section)
}

export function flagOf(variable: string): string {
  return `--${variable.toLowerCase().replaceAll('_', '-')}`
}
