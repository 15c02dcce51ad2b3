# yaml-language-server: $schema=../loadline.schema.json
# Django with django-prometheus, and FastAPI with prometheus-fastapi-instrumentator.
systems:
  # Several workers behind one port must share their counters through PROMETHEUS_MULTIPROC_DIR.
  # They then export no CPU time, so it comes from the machine's node_exporter.
  - name: django
    scrape: { urls: ["http://127.0.0.1:8000/metrics"] }
    requests:
      histogram: django_http_requests_latency_seconds_by_view_method
      class_labels: [view]
      ignore: [prometheus-django-metrics]
    resources:
      - name: cpu
        scrape: { urls: ["http://127.0.0.1:9100/metrics"] }
        idle_seconds: node_cpu_seconds_total{mode=~"idle|iowait"}

  # One worker a port. Each is a replica, and runs its code on one core at a time.
  - name: fastapi
    scrape: { urls: ["http://127.0.0.1:8001/metrics", "http://127.0.0.1:8002/metrics"] }
    requests:
      histogram: http_request_duration_seconds
      class_labels: [handler]
      ignore: [/metrics]
    resources:
      - { name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }
