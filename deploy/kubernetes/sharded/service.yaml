apiVersion: v1
kind: Service
metadata:
  name: loadline
  labels: { app.kubernetes.io/name: loadline }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: loadline }
  ports:
    - { name: loadline, port: 9766, targetPort: loadline }
