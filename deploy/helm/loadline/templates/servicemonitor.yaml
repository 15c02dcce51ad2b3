{{- if include "loadline.monitored" . }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "loadline.metadata" (list . .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  # This makes the job's name `loadline`, which the rules expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "loadline.selector" . | nindent 6 }}
  endpoints:
    - port: loadline
      interval: 30s
      # A fleet's labels, such as `namespace`, describe the watched system and not loadline.
      honorLabels: true
{{- end }}
