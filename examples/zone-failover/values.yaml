# Two pods in each zone. Put your own zones in the selectors.
variants:
  zone-1: { replicas: 2, appVersion: v1, nodeSelector: { topology.kubernetes.io/zone: zone-1 } }
  zone-2: { replicas: 2, appVersion: v1, nodeSelector: { topology.kubernetes.io/zone: zone-2 } }
