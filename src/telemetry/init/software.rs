//! The software that is known by its metrics' names.

/// Caddy's handlers that pass a request on to another, which counts it again.
pub const CADDY_PASSES_ON: &str =
    "authentication|encode|headers|intercept|log_append|map|push|request_body|rewrite|templates|tracing|vars";

/// How one kind of software reports its requests.
#[derive(Debug, Clone, Copy)]
pub struct Software {
    pub title: &'static str,
    /// A metric that must also be there, where the others' names are not its alone.
    pub marker: Option<&'static str>,
    /// Either may be absent from a page.
    pub histogram: Option<&'static str>,
    pub counter: Option<&'static str>,
    /// Where the histogram's name does not state its unit.
    pub unit: Option<&'static str>,
    pub arrivals: Option<&'static str>,
    pub in_flight: Option<&'static str>,
    pub class_labels: &'static [&'static str],
    /// Conditions that leave out requests counted twice, or counted for another service.
    pub conditions: &'static str,
    /// Classes that are health checks or scrapes.
    pub ignore: &'static [&'static str],
    /// Whether the work of a request is mostly done by something behind it.
    pub is_proxy: bool,
    /// What would give better buckets.
    pub buckets: Option<Buckets>,
}

#[derive(Debug, Clone, Copy)]
pub enum Buckets {
    /// How to turn them on, if there are none.
    Optional(&'static str),
    /// How to get more than the few that it has by default.
    Coarse(&'static str),
}

pub const UNKNOWN: Software = Software {
    title: "service",
    marker: None,
    histogram: None,
    counter: None,
    unit: None,
    arrivals: None,
    in_flight: None,
    class_labels: &[],
    conditions: "",
    ignore: &[],
    is_proxy: false,
    buckets: None,
};

const OPENTELEMETRY: Software = Software {
    title: "OpenTelemetry",
    histogram: Some("http_server_request_duration_seconds"),
    class_labels: &["http_request_method", "http_route", "http.request.method", "http.route"],
    ..UNKNOWN
};

const TRAEFIK: Software = Software {
    title: "Traefik",
    ignore: &[".*@internal"],
    is_proxy: true,
    buckets: Some(Buckets::Coarse("Set metrics.prometheus.buckets in Traefik's static configuration.")),
    ..UNKNOWN
};

/// An application comes before the proxy in front of it, and a finer view before a coarser one.
pub const KNOWN: [Software; 16] = [
    Software {
        title: "Spring Boot",
        histogram: Some("http_server_requests_seconds"),
        class_labels: &["method", "uri"],
        ignore: &["/actuator(/.*)?"],
        buckets: Some(Buckets::Optional(
            "Set management.metrics.distribution.percentiles-histogram.http.server.requests=true.",
        )),
        ..UNKNOWN
    },
    OPENTELEMETRY,
    Software { histogram: Some("http.server.request.duration_seconds"), ..OPENTELEMETRY },
    Software { histogram: Some("http.server.request.duration"), unit: Some("s"), ..OPENTELEMETRY },
    Software {
        title: "Prometheus",
        histogram: Some("prometheus_http_request_duration_seconds"),
        class_labels: &["handler"],
        ignore: &["/metrics", "/-/.*"],
        ..UNKNOWN
    },
    Software {
        title: "Django",
        histogram: Some("django_http_requests_latency_seconds_by_view_method"),
        class_labels: &["view"],
        ignore: &["prometheus-django-metrics"],
        ..UNKNOWN
    },
    Software {
        title: "FastAPI",
        marker: Some("http_request_duration_highr_seconds_count"),
        histogram: Some("http_request_duration_seconds"),
        class_labels: &["handler"],
        buckets: Some(Buckets::Coarse("Pass finer latency_lowr_buckets to the instrumentator.")),
        ..UNKNOWN
    },
    Software {
        title: "gRPC",
        histogram: Some("grpc_server_handling_seconds"),
        counter: Some("grpc_server_handled_total"),
        arrivals: Some("grpc_server_started_total"),
        class_labels: &["grpc_method"],
        conditions: r#"grpc_service!~"grpc[.](health|reflection)[.].*""#,
        buckets: Some(Buckets::Optional(
            "Turn on the handling-time histogram in the server's Prometheus interceptor.",
        )),
        ..UNKNOWN
    },
    Software {
        title: "Caddy",
        histogram: Some("caddy_http_request_duration_seconds"),
        class_labels: &["server", "method"],
        is_proxy: true,
        ..UNKNOWN
    },
    Software {
        histogram: Some("traefik_router_request_duration_seconds"),
        class_labels: &["router"],
        ..TRAEFIK
    },
    Software {
        histogram: Some("traefik_service_request_duration_seconds"),
        class_labels: &["service"],
        ..TRAEFIK
    },
    Software {
        histogram: Some("traefik_entrypoint_request_duration_seconds"),
        class_labels: &["entrypoint"],
        ignore: &["traefik"],
        ..TRAEFIK
    },
    Software {
        title: "Istio",
        histogram: Some("istio_request_duration_milliseconds"),
        class_labels: &["destination_workload"],
        conditions: r#"reporter="destination""#,
        is_proxy: true,
        ..UNKNOWN
    },
    Software {
        title: "Envoy",
        histogram: Some("envoy_cluster_upstream_rq_time"),
        counter: Some("envoy_cluster_upstream_rq_total"),
        unit: Some("ms"),
        in_flight: Some("envoy_cluster_upstream_rq_active"),
        class_labels: &["envoy_cluster_name"],
        ignore: &["xds.*|sds.*|prometheus_stats|agent"],
        is_proxy: true,
        ..UNKNOWN
    },
    Software {
        title: "Envoy",
        histogram: Some("envoy_http_downstream_rq_time"),
        counter: Some("envoy_http_downstream_rq_total"),
        unit: Some("ms"),
        class_labels: &["envoy_http_conn_manager_prefix"],
        ignore: &["admin"],
        is_proxy: true,
        ..UNKNOWN
    },
    Software {
        title: "HAProxy",
        counter: Some("haproxy_backend_http_requests_total"),
        class_labels: &["proxy"],
        ignore: &["stats|prometheus"],
        is_proxy: true,
        ..UNKNOWN
    },
];

/// For a page with no requests on it: how a metric's name starts, and what to do about that software.
pub const WITHOUT_REQUESTS: [(&str, &str); 12] = [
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
