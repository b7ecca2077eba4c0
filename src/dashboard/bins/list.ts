import { messageOf } from '../../lib/errors.js'
import type { Bin, BinList } from '../../plugins/bins/schemas.js'
import { isEnabled, send, settings } from '../api.js'
import { nameOf } from '../fleet/pods.js'
import { complaintOf, jsonIn, relay } from '../relay.js'

export interface ListedBin extends Bin {
  /** The id, and `@` and the pod's address when pods do not share their bins. */
  key: string
  pod?: string
}

interface Listing {
  storage: BinList['storage']
  bins: ListedBin[]
  /** Several pods each have their own. */
  isSplit: boolean
  problem?: string
}

/** Without PEERS, this is the only sign of other replicas. */
const answered = new Set([settings.pod])

export async function listBins(signal?: AbortSignal): Promise<Listing> {
  const response = await send('/bins', { signal })
  const { storage, bins }: BinList = await response.json()
  answered.add(response.headers.get('x-infrabin-pod') ?? settings.pod)
  const isSplit = storage === 'memory' && answered.size > 1
  const own = { storage, isSplit, bins: bins.map((bin) => ({ ...bin, key: bin.id })) }
  if (storage === 'redis' || !isEnabled('fleet')) return own

  try {
    const pods = await relay('all', '/bins', { signal })
    if (pods.length === 1) return own
    const listed = pods.flatMap((pod) =>
      (jsonIn<BinList>(pod)?.bins ?? []).map((bin) => ({
        ...bin,
        key: `${bin.id}@${pod.address}`,
        pod: nameOf(pod),
      })),
    )
    return {
      storage,
      isSplit: true,
      bins: listed,
      problem: pods.flatMap((pod) => complaintOf(pod) ?? []).join('\n'),
    }
  } catch (error) {
    return { ...own, problem: `Other pods could not be asked for their bins: ${messageOf(error)}` }
  }
}
