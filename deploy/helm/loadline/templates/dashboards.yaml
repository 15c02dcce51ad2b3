{{- if .Values.dashboards.enabled }}
{{- $metadata := include "loadline.metadata" (list . .Values.dashboards.labels) | fromYaml }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- set $metadata "name" (printf "%s-dashboards" $metadata.name) | toYaml | nindent 2 }}
data:
  {{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
  loadline-{{ base $path }}: {{ $.Files.Get $path | toJson }}
  {{- end }}
{{- end }}
