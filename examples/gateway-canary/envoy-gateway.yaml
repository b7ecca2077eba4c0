apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: infrabin-edge
spec:
  controllerName: gateway.envoyproxy.io/gatewayclass-controller
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyProxy
metadata:
  name: edge
spec:
  # Keeps what the cluster has set for all its gateways, such as the image.
  mergeType: StrategicMerge
  provider:
    type: Kubernetes
    kubernetes:
      # The default is a LoadBalancer, which may get a public address. The Service is in Envoy Gateway's namespace.
      envoyService: { name: edge, type: ClusterIP }
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: edge
spec:
  gatewayClassName: infrabin-edge
  infrastructure:
    parametersRef: { group: gateway.envoyproxy.io, kind: EnvoyProxy, name: edge }
  listeners:
    - name: http
      port: 80
      protocol: HTTP
