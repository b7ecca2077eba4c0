# The pods of k8s/, each behind an Envoy, in a namespace of their own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: infrabin-mesh
resources:
  - ../../k8s
configMapGenerator:
  - name: mesh
    files: [envoy.yaml, redirect.nft]
patches:
  - path: sidecar.yaml
    target: { kind: Deployment }
  # Redirecting traffic takes NET_ADMIN, which only the privileged standard allows.
  - target: { kind: Namespace }
    patch: |
      - { op: remove, path: /metadata/labels }
