import type { App } from '../../../core/types.js'
import { HttpError, quote } from '../../../lib/errors.js'
import { formatSize } from '../../../lib/sizes.js'
import { formatRequestId } from '../ids.js'
import type { BinStore, RequestKey } from './store.js'

/** Why a store says no, in the same words for every store. */
export class Refusals {
  constructor(
    private readonly app: Pick<App, 'config' | 'identity'>,
    private readonly kind: BinStore['kind'],
  ) {}

  unknownBin(id: string): HttpError {
    const cure = `make it with POST ${this.app.config.BASE_PATH}/bins`
    if (this.kind === 'redis') return new HttpError(404, `there is no bin ${quote(id)}; ${cure}`)
    return new HttpError(
      404,
      `there is no bin ${quote(id)} on pod ${this.app.identity.pod}; ${cure}. Bins are in each pod's own memory, ` +
        'so one made on another replica or before a restart is not here; set REDIS_URL to share and keep them',
    )
  }

  expired(id: string, at: number): HttpError {
    const expired_at = new Date(at).toISOString()
    const message = `the bin ${quote(id)} expired at ${expired_at}; make it again, with a longer ttl if need be`
    return new HttpError(410, message, { expired_at })
  }

  taken(id: string): HttpError {
    return new HttpError(409, `the bin ${quote(id)} exists already; use it, delete it or choose another id`)
  }

  unknownRequest(id: string, key: RequestKey): HttpError {
    return new HttpError(
      404,
      `the bin ${quote(id)} has no request ${formatRequestId(key)}; it may have been shifted, deleted or dropped`,
    )
  }

  tooManyBins(): HttpError {
    return new HttpError(
      507,
      `the limit of ${this.app.config.BINS_MAX_COUNT} bins (BINS_MAX_COUNT) is reached; delete one, or raise it`,
    )
  }

  full(needed: number): HttpError {
    const { BINS_MAX_SIZE } = this.app.config
    const limit = `the limit of ${formatSize(BINS_MAX_SIZE)} for all bins (BINS_MAX_SIZE)`
    if (needed > BINS_MAX_SIZE) return new HttpError(413, `${needed} bytes are more than ${limit}`)
    return new HttpError(
      507,
      `${needed} more bytes do not fit in ${limit}; shift or delete requests, delete a bin, or raise it`,
    )
  }
}

export function newerFormatMessage(what: string, version: number): string {
  return `${what} is stored in format version ${version}, which only a newer infrabin can use; it is left as it is. Upgrade this pod`
}
