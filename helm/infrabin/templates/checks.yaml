{{- /* The pods carry no checksum of this, on purpose: they read a check at each call. */}}
{{- with .Values.checks }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "infrabin.fullname" $ }}-checks
  {{- include "infrabin.metadata" (list $ "server") | nindent 2 }}
data:
  {{- range $name, $scenario := . }}
  {{- $text := kindIs "string" $scenario | ternary $scenario (toPrettyJson $scenario) }}
  {{ printf "%s.yaml" $name | quote }}: {{ include "infrabin.fileText" (list (printf "checks.%s" $name) $text) }}
  {{- end }}
{{- end }}
