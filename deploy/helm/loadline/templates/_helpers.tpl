{{/* A StatefulSet's name must leave room for the hash in its pods' labels. */}}
{{- define "loadline.name" -}}
{{- ternary .Release.Name (printf "%s-loadline" .Release.Name) (contains "loadline" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "loadline.selector" -}}
app.kubernetes.io/name: loadline
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "loadline.labels" -}}
{{ include "loadline.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes the root context, and more labels. */}}
{{- define "loadline.metadata" -}}
{{- $root := first . -}}
name: {{ include "loadline.name" $root }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "loadline.labels" $root | nindent 2 }}
  {{- range $name, $value := last . }}
  {{ $name }}: {{ $value | quote }}
  {{- end }}
{{- end }}

{{- define "loadline.config" -}}
{{- if kindIs "string" .Values.config }}{{ .Values.config }}{{ else }}{{ toYaml .Values.config }}{{ end -}}
{{- end }}

{{/* Empty unless a ServiceMonitor is made. */}}
{{- define "loadline.monitored" -}}
{{- if and .Values.serviceMonitor.enabled (.Capabilities.APIVersions.Has "monitoring.coreos.com/v1") }}true{{ end -}}
{{- end }}

{{/* The flags that say what to watch. */}}
{{- define "loadline.source" -}}
{{- $prometheus := .Values.prometheus -}}
{{- if and .Values.config $prometheus.url -}}
{{- fail "set either prometheus.url or config: a config names its own Prometheus" -}}
{{- else if .Values.config -}}
- --config.file=/etc/loadline/loadline.yaml
- --shard=$(POD_NAME)/{{ .Values.shards }}
{{- else if not $prometheus.url -}}
{{- fail "set prometheus.url, as in --set prometheus.url=http://prometheus-operated.monitoring:9090" -}}
{{- else if gt (int .Values.shards) 1 -}}
{{- fail "several shards must agree on the systems, so set config to what `loadline init URL` prints" -}}
{{- else if and (or $prometheus.tokenKey $prometheus.caKey) (not .Values.secret) -}}
{{- fail "prometheus.tokenKey and prometheus.caKey are keys of a Secret: set secret to its name" -}}
{{- else -}}
- {{ printf "--target=%s" $prometheus.url | quote }}
- {{ printf "--target.refresh=%s" $prometheus.refresh | quote }}
{{- with $prometheus.select }}
- {{ printf "--select=%s" . | quote }}
{{- end }}
{{- range $name, $value := $prometheus.headers }}
- {{ printf "--header=%s: %v" $name $value | quote }}
{{- end }}
{{- with $prometheus.tokenKey }}
- --token-file=/etc/loadline-secret/{{ . }}
{{- end }}
{{- with $prometheus.caKey }}
- --ca-file=/etc/loadline-secret/{{ . }}
{{- end }}
{{- end -}}
{{- end }}
