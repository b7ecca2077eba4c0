apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: retries
spec:
  parentRefs: [{ name: edge }]
  hostnames: [retries.test]
  rules:
    - backendRefs: [{ name: infrabin, port: 80 }]
      timeouts: { request: 2s }
      # In the Gateway API's experimental channel.
      retry: { attempts: 3, codes: [503], backoff: 25ms }
