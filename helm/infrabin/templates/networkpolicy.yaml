{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- $ports := list }}
{{- range include "infrabin.ports" $ | fromJsonArray }}
{{- if ne .name "metrics" }}
{{- $ports = append $ports (dict "port" (int .port) "protocol" .protocol) }}
{{- end }}
{{- end }}
{{- $release := dict "podSelector" (dict "matchLabels" (include "infrabin.releaseSelector" $ | fromYaml)) }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "infrabin.fullname" $ }}
  {{- include "infrabin.metadata" (list $ "server") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "infrabin.selector" (list $ "server") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- /* The release is in every `from`, also because an empty one would let everybody in. */}}
    - from:
        {{- prepend (.from | default list) $release | toYaml | nindent 8 }}
      ports:
        {{- toYaml $ports | nindent 8 }}
    {{- if $.Values.ports.metrics.enabled }}
    - from:
        {{- prepend (.metricsFrom | default .from | default list) $release | toYaml | nindent 8 }}
      ports:
        - { port: {{ int $.Values.ports.metrics.port }}, protocol: TCP }
    {{- end }}
    {{- if eq (toString .istio | lower) "ambient" }}
    {{- /* Traffic of the mesh arrives in a tunnel on this port, whichever port it is for. */}}
    - from:
        {{- concat (list $release) (.from | default list) (.metricsFrom | default list) | toYaml | nindent 8 }}
      ports:
        - { port: 15008, protocol: TCP }
    {{- /* Istio gives the kubelet's probes these addresses, so the usual exception for the node does not cover them. */}}
    - from:
        - ipBlock: { cidr: 169.254.7.127/32 }
        - ipBlock: { cidr: "fd16:9254:7127:1337:ffff:ffff:ffff:ffff/128" }
      ports:
        - { port: {{ int $.Values.ports.http.port }}, protocol: TCP }
    {{- end }}
    {{- with .extraIngress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- if .restrictEgress }}
{{- /* A policy of its own: kube-router, as in k3s, also admits what the egress rules of a shared one allow. */}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "infrabin.fullname" $ }}-egress
  {{- include "infrabin.metadata" (list $ "server") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "infrabin.selector" (list $ "server") | nindent 6 }}
  policyTypes: [Egress]
  egress:
    {{- /* To any address, since the resolver may be a pod, a node-local cache or outside the cluster. */}}
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
    - to:
        {{- list $release | toYaml | nindent 8 }}
    {{- if eq (toString .istio | lower) "sidecar" }}
    {{- /* A sidecar gets its certificate and its routes from istiod, and is never ready without. */}}
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ .istioNamespace | default "istio-system" | quote }}
          podSelector:
            matchLabels:
              app: istiod
      ports:
        - { port: 15012, protocol: TCP }
    {{- end }}
    {{- with .egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
{{- end }}
{{- end }}
