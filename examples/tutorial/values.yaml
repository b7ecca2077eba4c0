replicas: 1
httpRoute:
  enabled: true
  parentRefs: [{ name: edge }]
