{{- if .Values.config }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "loadline.metadata" (list . dict) | nindent 2 }}
data:
  loadline.yaml: {{ include "loadline.config" . | toJson }}
{{- end }}
