{{/*
The scenario that `helm test` runs unless it is given one. It asks only for routes that faults and stubs spare, so
a release that is sick on purpose passes.
*/}}
{{- define "infrabin.scenario" -}}
{{- $workloads := include "infrabin.workloads" . | fromJsonArray -}}
name: {{ quote .Release.Name }}
defaults:
  auth: { bearer: "${AUTH_TOKEN:-}" }
steps:
  - name: the Service reaches a ready pod
    request: { path: /healthcheck/readiness }
    within: 60s
    expect: { status: 200, json: { message: readiness probe healthy } }
{{- range $workloads }}
{{- if and .variant .replicas }}
  - name: the Service of {{ .variant }} reaches only {{ .appVersion }}
    request: { url: {{ include "infrabin.url" (list $ .name) }}/healthcheck/readiness }
    repeat: 10
    within: 60s
    expect: { status: 200, headers: { x-infrabin-version: {{ quote .appVersion }} } }
{{- end }}
{{- end }}
{{- /* The test sends no PROXY header, so without a balancer in front it gets only the probes' routes. */}}
{{- if and (eq (include "infrabin.proxyProtocol" .) "required") (not .Values.tests.base) }}
  - name: a request without a PROXY header is refused (to test one with it, set tests.base to the balancer)
    request: { path: / }
    expect: { status: 400 }
{{- else if and (include "infrabin.hasRedis" .) (include "infrabin.testMayControl" .) }}
  - name: Redis takes a bin
    request: { method: POST, path: /bins, json: { ttl: 2m } }
    within: 60s
    expect: { status: 201 }
    save: { bin: json.id }
  - name: every pod sees that bin
    request: { path: "/bins/${bin}" }
    repeat: 20
    within: 60s
    expect: { status: 200 }
cleanup:
  - name: the bin is removed
    request: { method: DELETE, path: "/bins/${bin}" }
    expect: { status: 204 }
{{- end }}
{{- end }}

{{/* Empty if the test may lack the credentials for a control route, or the route may be switched off. */}}
{{- define "infrabin.testMayControl" -}}
{{- $doubts := list .Values.envFrom (and .Values.auth.existingSecret (not .Values.auth.tokenKey)) -}}
{{- range include "infrabin.workloads" . | fromJsonArray -}}
  {{- range include "infrabin.givenNames" (list $ .) | fromJsonArray -}}
    {{- $doubts = append $doubts (has . (list "AUTH_TOKEN" "HTPASSWD_PATH" "DISABLED_GROUPS" "DISABLED_ROUTES")) -}}
  {{- end -}}
{{- end -}}
{{- if not (compact $doubts) }}true{{ end -}}
{{- end }}
