# yaml-language-server: $schema=../loadline.schema.json
# A service instrumented with OpenTelemetry, read from the Prometheus that receives its metrics.
# OpenTelemetry SDKs export once a minute by default.
interval: 1m
window: 8h
systems:
  - name: checkout
    prometheus: { url: "http://127.0.0.1:9090" }
    requests:
      histogram: http_server_request_duration_seconds{job="checkout"}
      class_labels: [http_request_method, http_route]
      ignore: [/healthz]
    resources:
      - name: cpu
        busy_seconds: jvm_cpu_time_seconds_total{job="checkout"}
        servers: jvm_cpu_count{job="checkout"}
