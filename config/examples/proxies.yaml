# yaml-language-server: $schema=../loadline.schema.json
# A proxy counts the requests, and node_exporter on the servers behind it measures their work.
systems:
  - name: haproxy
    scrape: { urls: ["http://127.0.0.1:8404/metrics"] }
    requests:
      counter: haproxy_backend_http_requests_total
      class_labels: [proxy]
    resources: &backends
      - name: cpu
        scrape: { urls: ["http://app1:9100/metrics", "http://app2:9100/metrics"] }
        idle_seconds: node_cpu_seconds_total{mode=~"idle|iowait"}

  # Needs `servers { metrics }` in the global options. Caddy counts a request once for each handler, and
  # from 2.11.2 once for each route. `loadline init` finds which handlers to leave out.
  - name: caddy
    scrape: { urls: ["http://127.0.0.1:2019/metrics"] }
    requests:
      histogram: caddy_http_request_duration_seconds{handler!~"encode|headers|metrics|rewrite|vars"}
      class_labels: [server, method]
    resources: *backends

  # Needs metrics.prometheus.addRoutersLabels=true.
  - name: traefik
    scrape: { urls: ["http://127.0.0.1:8082/metrics"] }
    requests:
      histogram: traefik_router_request_duration_seconds
      class_labels: [router]
      ignore: [".*@internal"]
    resources: *backends

  - name: envoy
    scrape: { urls: ["http://127.0.0.1:9901/stats/prometheus"] }
    requests:
      counter: envoy_cluster_upstream_rq_total
      histogram: envoy_cluster_upstream_rq_time
      unit: ms
      class_labels: [envoy_cluster_name]
    resources: *backends
