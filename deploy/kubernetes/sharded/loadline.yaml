interval: 30s
systems:
  - name: apps
    prometheus: { url: "http://thanos-query.monitoring:9090" }
    for_each: [namespace, service]
    requests:
      histogram: http_request_duration_seconds
      class_labels: [route]
    resources:
      - { name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }
