{{/* Stops an install that would not do what its values say, where values.schema.json cannot tell or explain. */}}
{{- define "infrabin.checks" -}}
{{- $values := .Values -}}
{{- $workloads := include "infrabin.workloads" . | fromJsonArray -}}

{{- /* The Services, the probes or the grace period follow from these, and would not follow the variable. */ -}}
{{- $owned := dict "PORT" "ports.http.port" "HTTPS_PORT" "ports.https" "H2C_PORT" "ports.h2c" "GRPC_PORT" "ports.grpc" "TCP_PORT" "ports.tcp" "UDP_PORT" "ports.udp" "METRICS_PORT" "ports.metrics" "SHUTDOWN_DELAY" "shutdown.delaySeconds" "SHUTDOWN_TIMEOUT" "shutdown.timeoutSeconds" "STARTUP_DELAY" "startupDelaySeconds" "APP_VERSION" "appVersion" "BASE_PATH" "basePath" "PROXY_PROTOCOL" "proxyProtocol" "GRPC_TLS" "ports.grpc.tls" -}}
{{- $weights := list -}}
{{- range $workloads -}}
  {{- range include "infrabin.givenNames" (list $ .) | fromJsonArray -}}
    {{- if hasKey $owned . -}}
      {{- fail (printf "%s cannot be set in env or extraEnv, because other parts of the chart follow it: set the value %s" . (get $owned .)) -}}
    {{- end -}}
  {{- end -}}
  {{- if contains "probes" (get .env "DISABLED_GROUPS" | toString | lower) -}}
    {{- fail "env.DISABLED_GROUPS has probes, so no pod would ever start; to remove only the switches, list them in DISABLED_ROUTES" -}}
  {{- end -}}
  {{- if and ($values.monitor).interval (contains "fleet" (get .env "DISABLED_GROUPS" | toString | lower)) -}}
    {{- fail "monitor.interval has no effect while env.DISABLED_GROUPS has fleet" -}}
  {{- end -}}
  {{- if has .variant (list "peers" "redis") -}}
    {{- fail (printf "variants.%s: the chart has another Service named %s; choose another name" .variant .name) -}}
  {{- end -}}
  {{- if not (kindIs "invalid" .weight) -}}
    {{- $weights = append $weights (int .weight) -}}
    {{- if and .weight (not .replicas) -}}
      {{- fail (printf "variants.%s has a weight but no replicas, so its share of requests would fail" .variant) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if and $weights (ne (len $weights) (len $workloads)) -}}
  {{- fail "some variants have a weight and some do not: give each one, or none" -}}
{{- end -}}
{{- if and $weights (not (compact $weights)) -}}
  {{- fail "every variant has weight 0, so every request would fail" -}}
{{- end -}}

{{- range $field := list "port" "servicePort" -}}
  {{- $taken := dict -}}
  {{- range $port := include "infrabin.ports" $ | fromJsonArray -}}
    {{- with index $port $field -}}
      {{- $key := printf "%d/%s" (int .) $port.protocol -}}
      {{- if hasKey $taken $key -}}
        {{- fail (printf "ports.%s.%s and ports.%s.%s are both %s" (get $taken $key) $field $port.name $field $key) -}}
      {{- end -}}
      {{- $_ := set $taken $key $port.name -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{- if not (has (include "infrabin.proxyProtocol" .) (list "" "optional" "required")) -}}
  {{- fail (printf "proxyProtocol is %v: set it to off, optional or required" $values.proxyProtocol) -}}
{{- end -}}
{{- if and $values.ports.grpc.tls (not $values.ports.grpc.enabled) -}}
  {{- fail "ports.grpc.tls has no effect without ports.grpc.enabled" -}}
{{- end -}}
{{- if and ($values.monitor).targets (not $values.monitor.interval) -}}
  {{- fail "monitor.targets has no effect without monitor.interval" -}}
{{- end -}}
{{- if and ($values.prometheusRule).enabled (not (and ($values.monitor).interval $values.serviceMonitor.enabled)) -}}
  {{- fail "prometheusRule has no metrics to judge without monitor.interval and serviceMonitor.enabled" -}}
{{- end -}}
{{- with $values.daemonSet -}}
  {{- if and .hostNetwork (not .enabled) -}}
    {{- fail "daemonSet.hostNetwork has no effect without daemonSet.enabled" -}}
  {{- end -}}
  {{- range $name, $given := dict "variants" $values.variants "autoscaling" $values.autoscaling.enabled "podDisruptionBudget" $values.podDisruptionBudget.enabled -}}
    {{- if and $given $values.daemonSet.enabled -}}
      {{- fail (printf "daemonSet runs one pod on each node, so it cannot go with %s" $name) -}}
    {{- end -}}
  {{- end -}}
  {{- if and .enabled (not .hostNetwork) (regexMatch "^[1-9]" (toString $values.strategy.maxSurge)) (regexMatch "^[1-9]" (toString $values.strategy.maxUnavailable)) -}}
    {{- fail "a DaemonSet takes only one of strategy.maxSurge and strategy.maxUnavailable: set the other to 0" -}}
  {{- end -}}
  {{- if and .hostNetwork $values.networkPolicy.enabled -}}
    {{- fail "networkPolicy does not protect pods with daemonSet.hostNetwork: turn one of them off" -}}
  {{- end -}}
  {{- if and .hostNetwork $values.redis.bundled.enabled $values.redis.bundled.networkPolicy -}}
    {{- fail "redis.bundled.networkPolicy would shut out pods with daemonSet.hostNetwork: turn it off, and set redis.bundled.passwordSecret" -}}
  {{- end -}}
{{- end -}}
{{- with $values.tls -}}
  {{- if and (or .existingSecret .caSecret (ne (lower .clientAuth) "none")) (not $values.ports.https.enabled) (not $values.ports.grpc.tls) -}}
    {{- fail "tls is for the pods' own TLS ports: set ports.https.enabled or ports.grpc.tls, or use ingress.tls to end TLS at the Ingress" -}}
  {{- end -}}
  {{- if and .caSecret (eq (lower .clientAuth) "none") -}}
    {{- fail "tls.caSecret has no effect while tls.clientAuth is none: set it to request or require" -}}
  {{- end -}}
  {{- if and (eq (lower .clientAuth) "require") (not (include "infrabin.caSecret" $)) -}}
    {{- fail "tls.clientAuth is require, which needs an authority: set tls.caKey, and tls.caSecret or tls.existingSecret" -}}
  {{- end -}}
{{- end -}}
{{- with $values.auth -}}
  {{- if and .existingSecret (not .tokenKey) (not .htpasswdKey) -}}
    {{- fail "auth.existingSecret protects nothing without auth.tokenKey or auth.htpasswdKey" -}}
  {{- end -}}
  {{- if and .htpasswdKey (not .existingSecret) -}}
    {{- fail "auth.htpasswdKey protects nothing without auth.existingSecret" -}}
  {{- end -}}
{{- end -}}
{{- if gt (list $values.redis.url $values.redis.existingSecret $values.redis.bundled.enabled | compact | len) 1 -}}
  {{- fail "set only one of redis.url, redis.existingSecret and redis.bundled.enabled" -}}
{{- end -}}
{{- if and $values.httpRoute.enabled (not $values.httpRoute.parentRefs) -}}
  {{- fail "httpRoute.parentRefs must name a Gateway, as in [{ name: gateway, namespace: edge }]" -}}
{{- end -}}
{{- if and $values.networkPolicy.egress (not $values.networkPolicy.restrictEgress) -}}
  {{- fail "networkPolicy.egress has no effect without networkPolicy.restrictEgress" -}}
{{- end -}}
{{- with $values.autoscaling -}}
  {{- if and .enabled (gt (int .minReplicas) (int .maxReplicas)) -}}
    {{- fail "autoscaling.minReplicas is more than autoscaling.maxReplicas" -}}
  {{- end -}}
  {{- if and .enabled (not .targetCPU) (not .targetMemory) -}}
    {{- fail "autoscaling needs autoscaling.targetCPU or autoscaling.targetMemory" -}}
  {{- end -}}
{{- end -}}
{{- if and (hasKey $values.podDisruptionBudget "minAvailable") (hasKey $values.podDisruptionBudget "maxUnavailable") -}}
  {{- fail "set only one of podDisruptionBudget.minAvailable and podDisruptionBudget.maxUnavailable" -}}
{{- end -}}
{{- end }}

{{/* A JSON list of the variables that `env` and `extraEnv` give a workload. Takes a list: the root and the workload. */}}
{{- define "infrabin.givenNames" -}}
{{- $names := keys ((last .).env | default dict) | sortAlpha -}}
{{- range (first .).Values.extraEnv -}}
  {{- $names = append $names .name -}}
{{- end -}}
{{- toJson $names -}}
{{- end }}
