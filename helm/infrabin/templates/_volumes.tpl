{{/* The Secret with the authority for client certificates, if they are asked for and there is one. */}}
{{- define "infrabin.caSecret" -}}
{{- with .Values.tls -}}
{{- if and (ne (lower .clientAuth) "none") .caKey }}{{ .caSecret | default .existingSecret }}{{ end -}}
{{- end -}}
{{- end }}

{{/*
The chart's own volumes. Each is mounted whole at /etc/infrabin/NAME, because the kubelet never updates a subPath.
Takes a list: the root and a workload.
*/}}
{{- define "infrabin.volumes" -}}
{{- $values := (first .).Values -}}
{{- if (last .).stubs }}
- name: stubs
  configMap:
    name: {{ (last .).name }}-stubs
{{- end }}
{{- if $values.checks }}
- name: checks
  configMap:
    name: {{ include "infrabin.fullname" (first .) }}-checks
{{- end }}
{{- if and $values.auth.existingSecret $values.auth.htpasswdKey }}
- name: auth
  secret:
    secretName: {{ quote $values.auth.existingSecret }}
    items:
      - { key: {{ quote $values.auth.htpasswdKey }}, path: htpasswd }
{{- end }}
{{- with $values.tls.existingSecret }}
- name: tls
  secret:
    secretName: {{ quote . }}
    items:
      - { key: tls.crt, path: tls.crt }
      - { key: tls.key, path: tls.key }
{{- end }}
{{- with include "infrabin.caSecret" (first .) }}
- name: client-ca
  secret:
    secretName: {{ quote . }}
    items:
      - { key: {{ quote $values.tls.caKey }}, path: ca.crt }
{{- end }}
{{- end }}

{{/* A file's text for a ConfigMap. Takes a list: the name of the value, and the text. */}}
{{- define "infrabin.fileText" -}}
{{- /* --set-file has already replaced each byte that is not UTF-8. */ -}}
{{- if regexMatch "[\\x00\\x{fffd}]" (last .) -}}
  {{- fail (printf "%s: the file is not UTF-8, and Helm would change it; save it as UTF-8" (first .)) -}}
{{- end -}}
{{- toJson (last .) -}}
{{- end }}
