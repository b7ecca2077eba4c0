{{- if (.Values.prometheusRule).enabled }}
{{- $name := include "infrabin.fullname" . }}
{{- $metadata := include "infrabin.metadata" (list . "server") | fromYaml }}
{{- /* The operator names the job after the Service that the ServiceMonitor selects. */}}
{{- $scope := printf "namespace=%q,job=\"%s-peers\"" .Release.Namespace $name }}
{{- $rules := .Files.Get "alerts.yaml" | replace "SCOPE" $scope | fromYamlArray }}
{{- range $rules }}
{{- $_ := set . "for" ($.Values.prometheusRule.for | default "5m") }}
{{- $_ := set . "labels" (merge (deepCopy ($.Values.prometheusRule.alertLabels | default dict)) (dict "severity" "warning")) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  {{- merge (dict "labels" (.Values.prometheusRule.labels | default dict | deepCopy)) $metadata | toYaml | nindent 2 }}
spec:
  groups:
    - name: {{ $name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
