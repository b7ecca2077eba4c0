{{/* Text for an `env` entry that must arrive as it is. Kubernetes would expand $(NAME) and halve $$. */}}
{{- define "infrabin.literal" -}}
{{- replace "$" "$$" . | quote -}}
{{- end }}

{{/* Takes a list: a variable, a Secret and its key. */}}
{{- define "infrabin.fromSecret" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef:
      name: {{ index . 1 | quote }}
      key: {{ index . 2 | quote }}
{{- end }}

{{/* The variables that the chart's own values decide; of two with one name, the later counts. Takes a list: the root and a workload. */}}
{{- define "infrabin.ownEnv" -}}
{{- $values := (first .).Values -}}
{{- $fullname := include "infrabin.fullname" (first .) -}}
{{- $workload := last . -}}
{{- range $name, $path := dict "POD_NAME" "metadata.name" "POD_NAMESPACE" "metadata.namespace" "POD_IP" "status.podIP" "NODE_NAME" "spec.nodeName" "ZONE" "metadata.labels['topology.kubernetes.io/zone']" "REGION" "metadata.labels['topology.kubernetes.io/region']" }}
- name: {{ $name }}
  valueFrom:
    fieldRef:
      fieldPath: {{ $path }}
{{- end }}
{{- range include "infrabin.ports" (first .) | fromJsonArray }}
- name: {{ .variable }}
  value: {{ int .port | quote }}
{{- end }}
- name: PEERS_DNS
  value: {{ $fullname }}-peers
- name: SHUTDOWN_DELAY
  value: {{ int $values.shutdown.delaySeconds }}s
- name: SHUTDOWN_TIMEOUT
  value: {{ int $values.shutdown.timeoutSeconds }}s
{{- with int $values.startupDelaySeconds }}
- name: STARTUP_DELAY
  value: {{ . }}s
{{- end }}
{{- range $name, $text := dict "APP_VERSION" $workload.appVersion "ZONE" $workload.zone "REGION" $workload.region "CLUSTER_NAME" $workload.clusterName "COMPAT" $workload.compat "PROXY_PROTOCOL" (include "infrabin.proxyProtocol" (first .)) "MONITOR_INTERVAL" (($values.monitor).interval | default "" | toString) "MONITOR_TARGETS" (($values.monitor).targets | default list | join ",") "BASE_PATH" $values.basePath "UPSTREAMS" (join "," $workload.upstreams) "REDIS_URL" $values.redis.url }}
{{- if $text }}
- name: {{ $name }}
  value: {{ include "infrabin.literal" $text }}
{{- end }}
{{- end }}
{{- range $name, $value := dict "FAULTS" $workload.faults "TIMELINE" $workload.timeline }}
{{- if $value }}
- name: {{ $name }}
  value: {{ include "infrabin.literal" (toJson $value) }}
{{- end }}
{{- end }}
{{- if $workload.stubs }}
- name: STUBS_FILE
  value: /etc/infrabin/stubs/stubs.yaml
{{- end }}
{{- if $values.checks }}
- name: CHECKS_DIR
  value: /etc/infrabin/checks
{{- end }}
{{- with $values.auth }}
{{- if and .existingSecret .tokenKey }}
{{ include "infrabin.fromSecret" (list "AUTH_TOKEN" .existingSecret .tokenKey) }}
{{- end }}
{{- if and .existingSecret .htpasswdKey }}
- name: HTPASSWD_PATH
  value: /etc/infrabin/auth/htpasswd
{{- end }}
{{- end }}
{{- if $values.ports.grpc.tls }}
- name: GRPC_TLS
  value: "true"
{{- end }}
{{- if $values.tls.existingSecret }}
- name: TLS_CERT_FILE
  value: /etc/infrabin/tls/tls.crt
- name: TLS_KEY_FILE
  value: /etc/infrabin/tls/tls.key
{{- end }}
{{- if ne (lower $values.tls.clientAuth) "none" }}
- name: TLS_CLIENT_AUTH
  value: {{ $values.tls.clientAuth }}
{{- end }}
{{- if include "infrabin.caSecret" (first .) }}
- name: TLS_CA_FILE
  value: /etc/infrabin/client-ca/ca.crt
{{- end }}
{{- with $values.redis }}
{{- if .existingSecret }}
{{ include "infrabin.fromSecret" (list "REDIS_URL" .existingSecret .urlKey) }}
{{- else if and .bundled.enabled .bundled.passwordSecret }}
{{ include "infrabin.fromSecret" (list "REDIS_PASSWORD" .bundled.passwordSecret "password") }}
- name: REDIS_URL
  value: redis://:$(REDIS_PASSWORD)@{{ $fullname }}-redis:6379
{{- else if .bundled.enabled }}
- name: REDIS_URL
  value: redis://{{ $fullname }}-redis:6379
{{- end }}
{{- end }}
{{- end }}

{{/*
A container's whole `env`, each name once. The user's entries come last, so that they can refer to the chart's, and
replace those of the same name. Takes a list: the root and a workload.
*/}}
{{- define "infrabin.env" -}}
{{- $given := (first .).Values.extraEnv | default list -}}
{{- range $name, $value := (last .).env -}}
  {{- if not (kindIs "invalid" $value) -}}
    {{- /* toString would write 10000000 as 1e+07. */ -}}
    {{- $given = append $given (dict "name" $name "value" (kindIs "string" $value | ternary $value (toJson $value))) -}}
  {{- end -}}
{{- end -}}
{{- $env := list -}}
{{- $seen := dict -}}
{{- range concat (include "infrabin.ownEnv" . | fromYamlArray) $given | reverse -}}
  {{- if not (hasKey $seen .name) -}}
    {{- $env = prepend $env . -}}
  {{- end -}}
  {{- $_ := set $seen .name true -}}
{{- end -}}
{{- toYaml $env -}}
{{- end }}
