import type { Routes } from '../../core/types.js'
import { plainAddress } from '../../lib/addresses.js'
import { titledHeaders } from './titled-headers.js'

export const headers: Routes = (app) => {
  app.get(
    '/headers',
    {
      config: { access: 'open' },
      schema: { summary: "The request's headers and the address that it came from" },
    },
    ({ method, raw }) => ({
      method,
      headers: titledHeaders(raw.rawHeaders),
      origin: plainAddress(raw.socket.remoteAddress),
    }),
  )
}
