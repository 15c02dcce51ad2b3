apiVersion: v1
kind: Service
metadata:
  {{- include "loadline.metadata" (list . dict) | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "loadline.selector" . | nindent 4 }}
  ports:
    - { name: loadline, port: 9766, targetPort: loadline }
