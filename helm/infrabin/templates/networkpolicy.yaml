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
    {{- with .egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
{{- end }}
{{- end }}
