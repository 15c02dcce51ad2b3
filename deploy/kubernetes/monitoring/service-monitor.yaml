apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: loadline
spec:
  # This makes the job's name `loadline`, which the rules expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: { app.kubernetes.io/name: loadline }
  endpoints:
    - port: loadline
      interval: 30s
      # A fleet's labels, such as `namespace`, describe the watched system and not loadline.
      honorLabels: true
