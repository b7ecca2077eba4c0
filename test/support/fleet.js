import { serve } from './service.js'

/** Pods named a, b, c..., each with its own `settings`, that all list each other and `extra` as PEERS. */
export async function fleetOf(t, settings, extra = []) {
  const pods = []
  for (const [i, env] of settings.entries()) {
    const pod = await serve(t, { POD_NAME: String.fromCharCode(97 + i), FLEET_TIMEOUT: '20s', ...env })
    pods.push({ ...pod, address: `127.0.0.1:${pod.port}` })
  }
  // The ports are known only once they are bound.
  for (const { app } of pods) app.config.PEERS.push(...pods.map(({ address }) => address), ...extra)
  return pods
}

export const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } })

/** The series of `infrabin_monitor_NAME` in a scrape, each as its labels and `value`. */
export function monitorSeries(text, name) {
  return [...text.matchAll(new RegExp(`^infrabin_monitor_${name}\\{(.*)\\} (\\S+)$`, 'gm'))].map(
    ([, labels, value]) => ({
      ...Object.fromEntries(
        [...labels.matchAll(/(\w+)="([^"]*)"/g)].map(([, label, given]) => [label, given]),
      ),
      value: Number(value),
    }),
  )
}
