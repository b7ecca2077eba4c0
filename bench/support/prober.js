import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { call } from '../../test/support/client.js'

/** The kubelet's default. */
const PROBE_TIMEOUT_MS = 1000

async function poll(url) {
  const probes = { sent: 0, lost: 0, longest: 0 }
  let over = false
  parentPort.once('message', () => {
    over = true
  })
  for (; !over; await sleep(20)) {
    const started = performance.now()
    const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS)
    const answer = await call(`${url}/healthcheck/readiness`, { signal }).catch(() => undefined)
    if (probes.sent++ === 0) parentPort.postMessage('polling')
    if (answer?.status !== 200) probes.lost++
    probes.longest = Math.max(probes.longest, performance.now() - started)
  }
  parentPort.postMessage(probes)
}

/** Polls readiness until `work` ends. It does so on a thread of its own, or making a large body would count as delay. */
export async function whileProbing(url, work) {
  const worker = new Worker(new URL(import.meta.url), { workerData: url })
  try {
    await once(worker, 'message')
    const outcomes = await work()
    worker.postMessage('stop')
    const [probes] = await once(worker, 'message')
    return { outcomes, probes }
  } finally {
    await worker.terminate()
  }
}

if (!isMainThread) await poll(workerData)
