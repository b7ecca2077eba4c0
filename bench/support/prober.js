import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { call } from '../../test/support/client.js'

/** The kubelet's default. */
const PROBE_TIMEOUT_MS = 1000
const GIVE_UP_MS = 10_000

/** How long a thread has waited for a core so far, in ms. */
function starvedMs(thread) {
  try {
    return Number(readFileSync(`/proc/${thread}/schedstat`, 'utf8').split(' ')[1]) / 1e6
  } catch {
    return 0
  }
}

async function poll({ url, pid }) {
  // Time that other programs kept from the server or from this thread says nothing about infrabin.
  const clock = () => performance.now() - starvedMs(pid) - starvedMs('thread-self')
  const probes = { sent: 0, lost: 0, longest: 0, controlSent: 0, controlLost: 0 }
  let over = false
  parentPort.once('message', () => {
    over = true
  })
  // It has a body, which needs room, and the rule matches nothing.
  const control = async () => {
    for (; !over; await sleep(250)) {
      const json = { match: { path: '/no-such-path' }, status: 503, for: '10ms' }
      const signal = AbortSignal.timeout(GIVE_UP_MS)
      const answer = await call(`${url}/faults`, { json, signal }).catch(() => undefined)
      probes.controlSent++
      if (answer?.status !== 201) probes.controlLost++
    }
  }
  const controlled = control()
  for (; !over; await sleep(20)) {
    const started = clock()
    const signal = AbortSignal.timeout(GIVE_UP_MS)
    const answer = await call(`${url}/healthcheck/readiness`, { signal }).catch(() => undefined)
    if (probes.sent++ === 0) parentPort.postMessage('polling')
    const took = clock() - started
    if (answer?.status !== 200 || took > PROBE_TIMEOUT_MS) probes.lost++
    probes.longest = Math.max(probes.longest, took)
  }
  await controlled
  parentPort.postMessage(probes)
}

/** Polls readiness and a control route until `work` ends, on a thread of its own, or making a large body would count as delay. */
export async function whileProbing({ url, child }, work) {
  const worker = new Worker(new URL(import.meta.url), { workerData: { url, pid: child.pid } })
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
