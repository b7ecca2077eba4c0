import { group } from '../../core/routes/table.js'
import type { Routes } from '../../core/types.js'
import { apiEcho } from './api-echo.js'
import { auth } from './auth.js'
import { chain } from './chain.js'
import { compressed } from './compressed.js'
import { echo } from './echo.js'
import { headers } from './headers.js'
import { identify } from './identify.js'
import { ip } from './ip.js'
import { mirror } from './mirror.js'
import { proxy } from './proxy.js'
import { sse } from './sse.js'
import { ws } from './ws.js'

/** A pod without stubs loads none of their code, and its requests pass no hook. */
const stubs: Routes = async (app, { config }) => {
  if (config.STUB === undefined && config.STUBS === undefined && config.STUBS_FILE === undefined) return
  const { registerStubs } = await import('./stubs/index.js')
  registerStubs(app)
}

export default group('mirror', [
  headers,
  mirror,
  echo,
  apiEcho,
  ip,
  auth,
  identify,
  compressed,
  proxy,
  stubs,
  sse,
  ws,
  chain,
])
