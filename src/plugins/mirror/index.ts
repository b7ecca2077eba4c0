import { group } from '../../core/routes/table.js'
import { apiEcho } from './api-echo.js'
import { auth } from './auth.js'
import { chain } from './chain/index.js'
import { compressed } from './compressed.js'
import { echo } from './echo/index.js'
import { headers } from './headers.js'
import { identify } from './identify.js'
import { ip } from './ip.js'
import { mirror } from './mirror.js'
import { proxy } from './proxy.js'
import { streams } from './streams/index.js'
import { stubs } from './stubs/index.js'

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
  ...streams,
  ...chain,
])
