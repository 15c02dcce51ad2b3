//! What to do about a program whose page has no requests on it.

/// How a metric's name starts, and what to do about that software.
pub const WITHOUT_REQUESTS: &[(&str, &str)] = &[
    (
        "caddy_",
        "This is Caddy. Add `servers { metrics }` to the Caddyfile's global options (from Caddy 2.9, `metrics`), \
         reload it, and send it a request.",
    ),
    ("traefik_", "This is Traefik. Set metrics.prometheus.addRoutersLabels=true, and send it a request."),
    ("haproxy_", "This is HAProxy. It counts requests only for backends in `mode http`."),
    (
        "istio_",
        "This is Istio. Use the sidecar of a workload that has received requests, on port 15020 or 15090.",
    ),
    ("envoy_", "This is Envoy. Let its stats_matcher keep the cluster.*.upstream_rq statistics."),
    (
        "django_",
        "This is Django. Add django_prometheus's PrometheusBeforeMiddleware and PrometheusAfterMiddleware.",
    ),
    ("prometheus_tsdb_", "This is Prometheus. Send it a query first."),
    ("flask_", "This is Flask. It exports its histogram after its first request, so send it one."),
    ("kong_", "This is Kong. Set status_code_metrics and latency_metrics to true in its Prometheus plugin."),
    ("pg_", "This is postgres_exporter. Does it reach its database? `pg_up` must be 1."),
    ("redis_", "This is redis_exporter. Does it reach Redis? `redis_up` must be 1."),
    ("mysql_", "This is mysqld_exporter. Does it reach its database? `mysql_up` must be 1."),
    ("kubelet_", "This is a kubelet. Give the URL of the service, or of your Prometheus."),
    (
        "jvm_",
        "This is a JVM. Spring Boot exports http_server_requests_seconds after its first request, so send it one. \
         Other frameworks need their HTTP server metrics turned on.",
    ),
    (
        "node_",
        "This is node_exporter, which knows the machine but no requests. Give the service's URL, and this one after --cpu.",
    ),
    (
        "container_cpu_",
        "This is cAdvisor, which knows containers but no requests. Give the service's URL, and this one after --cpu.",
    ),
    (
        "kube_",
        "This is kube-state-metrics, which knows no requests. Give the URL of the service, or of your Prometheus.",
    ),
    (
        "",
        "Many services export them only after their first request, so send one. Otherwise add a histogram of \
         request durations with a label for the route, such as http_request_duration_seconds{route}.",
    ),
];
