apiVersion: v1
kind: Service
metadata:
  name: shop-loadline
  labels: { app.kubernetes.io/name: loadline }
spec:
  clusterIP: None
  # An overloaded pod may fail its readiness probe, and is then the one to hear from.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: shop }
  ports:
    - { name: loadline, port: 9766, targetPort: loadline }
