# yaml-language-server: $schema=../loadline.schema.json
# Spring Boot with Micrometer. For buckets, set
# management.metrics.distribution.percentiles-histogram.http.server.requests=true.
systems:
  - name: orders
    scrape:
      urls: ["http://127.0.0.1:8080/actuator/prometheus"]
    requests:
      histogram: http_server_requests_seconds
      class_labels: [method, uri]
      ignore: ["/actuator(/.*)?"]
    resources:
      - name: cpu
        # An older Micrometer has only a gauge: `utilization: process_cpu_usage`.
        busy_seconds: process_cpu_time_ns_total
        servers: system_cpu_count
