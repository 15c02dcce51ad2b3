systems:
  - name: shop
    scrape: { urls: ["http://127.0.0.1:8080/metrics"] }
    requests:
      histogram: http_request_duration_seconds
      class_labels: [route]
    resources:
      # `servers` is the container's CPU limit.
      - { name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }
