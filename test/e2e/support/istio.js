import { cluster, envoy } from './envoy.js'
import { selects } from './manifests.js'

/** An Envoy set up as Istio sets up a sidecar, for the fields that the example uses. A pod is `{ labels, port, isLocal }`. */
export function istioSidecar(t, pods, { virtualService, destinationRule }) {
  const { subsets, trafficPolicy } = destinationRule.spec
  const { consecutive5xxErrors, interval, baseEjectionTime, maxEjectionPercent } =
    trafficPolicy.outlierDetection
  const outlier_detection = {
    consecutive_5xx: consecutive5xxErrors,
    interval,
    base_ejection_time: baseEjectionTime,
    max_ejection_percent: maxEjectionPercent,
    enforcing_success_rate: 0,
  }
  // Outlier detection turns on locality failover, in which other zones have a lower priority.
  const failsOver = trafficPolicy.loadBalancer?.localityLbSetting?.enabled !== false
  const clusters = subsets.map(({ name, labels }) => {
    const members = pods.filter((pod) => selects(labels, pod.labels))
    const endpoints = [true, false]
      .map((first) =>
        members.filter(({ isLocal }) => (isLocal || !failsOver) === first).map(({ port }) => port),
      )
      .filter(({ length }) => length > 0)
      .map((ports, priority) => ({ ...cluster(name, ports).load_assignment.endpoints[0], priority }))
    return cluster(name, [], { outlier_detection, load_assignment: { cluster_name: name, endpoints } })
  })

  const anotherHost = {
    name: 'envoy.retry_host_predicates.previous_hosts',
    typed_config: {
      '@type': 'type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate',
    },
  }
  const routes = virtualService.spec.http.map(
    ({ match: [{ headers }] = [{ headers: {} }], route, retries }) => ({
      match: {
        prefix: '/',
        headers: Object.entries(headers).map(([name, string_match]) => ({ name, string_match })),
      },
      route: {
        weighted_clusters: {
          clusters: route.map(({ destination, weight }) => ({ name: destination.subset, weight })),
        },
        timeout: '0s',
        ...(retries.attempts > 0 && {
          retry_policy: {
            retry_on: retries.retryOn,
            num_retries: retries.attempts,
            retry_host_predicate: [anotherHost],
            host_selection_retry_max_attempts: 5,
          },
        }),
      },
    }),
  )
  // Istio lifts this limit, which is 3 retries at a time.
  for (const each of clusters) each.circuit_breakers = { thresholds: [{ max_retries: 1024 }] }
  return envoy(t, { clusters, routes })
}
