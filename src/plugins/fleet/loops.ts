import type { FastifyRequest } from 'fastify'
import { RELAY_HEADER } from '../../core/request/relay-mark.js'
import { HttpError } from '../../lib/errors.js'

/** For the relays. Each level of a relay within a relay would multiply the calls by the size of the fleet. */
export async function refuseRelayed({ headers }: FastifyRequest): Promise<void> {
  if (headers[RELAY_HEADER] !== undefined) {
    throw new HttpError(
      508,
      'this request was relayed once already (X-Infrabin-Relay), and is not relayed again',
    )
  }
}

/** For the routes that call every pod. One pod may be asked for its view, but not all of them at once. */
export async function refuseBroadcast({ headers }: FastifyRequest): Promise<void> {
  if (headers[RELAY_HEADER] !== undefined && headers[RELAY_HEADER] !== 'one') {
    throw new HttpError(
      508,
      'this route calls every pod, so /fleet/all does not relay it; use /fleet/pods/:pod',
    )
  }
}
