//! The programs that are known by their metrics' names.
//!
//! To add one, add an entry to [`PROGRAMS`] and a sample of its page to `tests/fixtures/pages`. Names are written with
//! underscores, and also fit their spelling with dots.

/// Leaves out Caddy's handlers that pass a request on to another, which counts it again.
pub const CADDY_ANSWERS: &str = r#"handler!~"authentication|encode|headers|intercept|log_append|map|push|request_body|rewrite|templates|tracing|vars""#;

/// How one program reports its requests.
#[derive(Debug, Clone, Copy)]
pub struct Program {
    pub title: &'static str,
    /// A metric that must also be there, where the others' names are not its alone.
    pub marker: Option<&'static str>,
    /// A page may lack either this or the counters.
    pub histogram: Option<&'static str>,
    /// Their sum is the number of requests.
    pub counters: &'static [&'static str],
    /// Where the histogram's name does not state its unit, or its times would be doubted.
    pub unit: Option<&'static str>,
    pub arrivals: Option<&'static str>,
    pub in_flight: Option<&'static str>,
    /// The first list whose last label is there names the classes.
    pub class_labels: &'static [&'static [&'static str]],
    /// Labels that are added to those if they have several values.
    pub varying_labels: &'static [&'static str],
    /// Conditions that leave out requests counted twice, or counted for another service.
    pub conditions: &'static str,
    /// The label whose values `conditions` leave out as repeats. One with more requests than the rest together is none.
    pub repeats_by: Option<&'static str>,
    /// More conditions, which apply unless they leave nothing.
    pub preferred: &'static str,
    /// What a reader of the config should know of those.
    pub note: Option<&'static str>,
    /// Classes that are health checks or scrapes.
    pub ignore: &'static [&'static str],
    pub cpu: Cpu,
    /// Whether the work of a request is mostly done by something behind it.
    pub is_proxy: bool,
    /// What would give better buckets.
    pub buckets: Option<Buckets>,
}

/// Where the CPU time of the requests is counted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cpu {
    /// In the usual metrics of the process that exports them.
    Process,
    /// In the sum of the first of these lists that is there. The usual metrics are of an exporter or a controller.
    Metrics { lists: &'static [&'static [&'static str]], is_one_thread: bool },
    /// Not on this page, whose usual metrics are of what is named here. That may be in the service's pod.
    Beside(&'static str),
    /// Not on this page, which is a collector's somewhere else.
    Relayed,
    /// Nowhere that matters, for this reason.
    NotTheLimit(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub enum Buckets {
    /// How to turn them on, if there are none.
    Optional(&'static str),
    /// How to get more than the few that it has by default.
    Coarse(&'static str),
}

pub const UNKNOWN: Program = Program {
    title: "service",
    marker: None,
    histogram: None,
    counters: &[],
    unit: None,
    arrivals: None,
    in_flight: None,
    class_labels: &[],
    varying_labels: &[],
    conditions: "",
    repeats_by: None,
    preferred: "",
    note: None,
    ignore: &[],
    cpu: Cpu::Process,
    is_proxy: false,
    buckets: None,
};

const PROXY: Program = Program { is_proxy: true, ..UNKNOWN };
const EXPORTER: Program = Program { cpu: Cpu::Beside("the exporter"), ..UNKNOWN };

const OPENTELEMETRY: Program = Program {
    title: "OpenTelemetry",
    class_labels: &[
        &["http_request_method", "http_method", "http_route"],
        &["http_method", "http_target"],
        &["rpc_method"],
    ],
    ..UNKNOWN
};

const SPAN_METRICS: Program = Program {
    title: "span metrics",
    class_labels: &[&["span_name"], &["operation"]],
    varying_labels: &["service_name", "service"],
    conditions: r#"span_kind=~"SPAN_KIND_(SERVER|CONSUMER)""#,
    note: Some(
        "Only server and consumer spans are requests. If traces are sampled before they are counted, the rates are too low.",
    ),
    cpu: Cpu::Relayed,
    ..UNKNOWN
};

const RAILS: Program =
    Program { title: "Rails", class_labels: &[&["controller", "action"], &["method", "path"]], ..UNKNOWN };

const ASP_NET: Program = Program {
    title: "ASP.NET",
    class_labels: &[
        // One template, such as {controller}/{action}, may be the endpoint of every action.
        &["method", "controller", "action", "endpoint"],
        &["method", "controller", "action"],
        &["http_request_method", "http_route"],
    ],
    ..UNKNOWN
};

const KONG: Program =
    Program { title: "Kong", class_labels: &[&["service", "route"], &["service"]], ..PROXY };

const TRAEFIK: Program = Program {
    title: "Traefik",
    ignore: &[".*@internal"],
    buckets: Some(Buckets::Coarse("Set metrics.prometheus.buckets in Traefik's static configuration.")),
    ..PROXY
};

const INGRESS_NGINX: Program = Program {
    title: "ingress-nginx",
    class_labels: &[&["ingress", "path"], &["ingress"]],
    cpu: Cpu::Beside("the controller"),
    ..PROXY
};

const REDIS: Program = Program {
    title: "Redis",
    cpu: Cpu::Metrics {
        lists: &[
            &["redis_cpu_sys_main_thread_seconds_total", "redis_cpu_user_main_thread_seconds_total"],
            &["redis_cpu_sys_seconds_total", "redis_cpu_user_seconds_total"],
        ],
        is_one_thread: true,
    },
    ..UNKNOWN
};

const MYSQL: Program = Program { title: "MySQL", ..EXPORTER };

/// An application comes before the proxy in front of it, and a finer view before a coarser one.
pub const PROGRAMS: &[Program] = &[
    Program {
        title: "vLLM",
        histogram: Some("vllm:e2e_request_latency_seconds"),
        unit: Some("s"),
        class_labels: &[&["model_name"]],
        cpu: Cpu::NotTheLimit(
            "vLLM's limit is its GPU and the requests that it runs at once, not the CPU of its front end.",
        ),
        ..UNKNOWN
    },
    Program {
        title: "Spring Boot",
        histogram: Some("http_server_requests_seconds"),
        class_labels: &[&["method", "uri"]],
        ignore: &["/actuator(/.*)?"],
        buckets: Some(Buckets::Optional(
            "Set management.metrics.distribution.percentiles-histogram.http.server.requests=true.",
        )),
        ..UNKNOWN
    },
    Program { histogram: Some("http_server_request_duration_seconds"), ..OPENTELEMETRY },
    Program { histogram: Some("http_server_request_duration"), unit: Some("s"), ..OPENTELEMETRY },
    Program { histogram: Some("http_server_duration_milliseconds"), ..OPENTELEMETRY },
    Program { histogram: Some("http_server_duration"), unit: Some("ms"), ..OPENTELEMETRY },
    Program { histogram: Some("rpc_server_duration_milliseconds"), ..OPENTELEMETRY },
    Program {
        title: "kube-apiserver",
        histogram: Some("apiserver_request_duration_seconds"),
        class_labels: &[&["verb", "resource"]],
        conditions: r#"subresource!~"attach|exec|log|portforward|proxy|/.*""#,
        note: Some("Sessions in pods are no requests, and the paths are health checks and scrapes."),
        ..UNKNOWN
    },
    Program {
        title: "Prometheus",
        histogram: Some("prometheus_http_request_duration_seconds"),
        class_labels: &[&["handler"]],
        ignore: &["/metrics", "/-/.*"],
        ..UNKNOWN
    },
    Program { title: "Vault", histogram: Some("vault_core_handle_request"), unit: Some("ms"), ..UNKNOWN },
    Program {
        title: "Django",
        histogram: Some("django_http_requests_latency_seconds_by_view_method"),
        class_labels: &[&["view"]],
        ignore: &["prometheus-django-metrics"],
        ..UNKNOWN
    },
    Program {
        title: "Flask",
        histogram: Some("flask_http_request_duration_seconds"),
        class_labels: &[&["method", "url_rule"], &["method", "path"], &["method", "endpoint"]],
        ..UNKNOWN
    },
    Program {
        title: "FastAPI",
        marker: Some("http_request_duration_highr_seconds_count"),
        histogram: Some("http_request_duration_seconds"),
        class_labels: &[&["handler"]],
        buckets: Some(Buckets::Coarse("Pass finer latency_lowr_buckets to the instrumentator.")),
        ..UNKNOWN
    },
    Program {
        title: "Node.js",
        marker: Some("nodejs_version_info"),
        histogram: Some("http_request_duration_seconds"),
        class_labels: &[&["method", "route"], &["method", "path"]],
        ..UNKNOWN
    },
    Program { title: "GitLab", histogram: Some("gitlab_transaction_duration_seconds"), ..RAILS },
    Program { histogram: Some("rails_request_duration_seconds"), ..RAILS },
    Program {
        histogram: Some("ruby_http_request_duration_seconds"),
        cpu: Cpu::Beside("the collector"),
        ..RAILS
    },
    Program {
        marker: Some("http_requests_received_total"),
        histogram: Some("http_request_duration_seconds"),
        ..ASP_NET
    },
    Program {
        histogram: Some("microsoft_aspnetcore_hosting_http_server_request_duration"),
        unit: Some("s"),
        ..ASP_NET
    },
    Program {
        title: "gRPC",
        histogram: Some("grpc_server_handling_seconds"),
        counters: &["grpc_server_handled_total"],
        arrivals: Some("grpc_server_started_total"),
        class_labels: &[&["grpc_method"]],
        conditions: r#"grpc_service!~"grpc[.](health|reflection)[.].*""#,
        buckets: Some(Buckets::Optional(
            "Turn on the handling-time histogram in the server's Prometheus interceptor.",
        )),
        ..UNKNOWN
    },
    Program { histogram: Some("traces_span_metrics_duration_milliseconds"), ..SPAN_METRICS },
    Program { histogram: Some("traces_span_metrics_duration_seconds"), ..SPAN_METRICS },
    Program { histogram: Some("traces_spanmetrics_latency"), unit: Some("s"), ..SPAN_METRICS },
    Program { marker: Some("calls_total"), histogram: Some("duration_milliseconds"), ..SPAN_METRICS },
    Program {
        title: "php-fpm",
        counters: &["phpfpm_accepted_connections", "phpfpm_accepted_connections_total"],
        class_labels: &[&["pool"]],
        ..EXPORTER
    },
    Program {
        counters: &["redis_commands_total"],
        class_labels: &[&["cmd"]],
        ignore: &["info|ping|auth|hello|(client|command|config|latency|slowlog)([|].*)?"],
        ..REDIS
    },
    Program { counters: &["redis_commands_processed_total"], ..REDIS },
    Program {
        title: "PostgreSQL",
        counters: &[
            "pg_stat_database_xact_commit",
            "pg_stat_database_xact_rollback",
            "pg_stat_database_xact_commit_total",
            "pg_stat_database_xact_rollback_total",
        ],
        class_labels: &[&["datname"]],
        conditions: r#"datname!~"|template[01]""#,
        note: Some(
            "A transaction is a request. The exporter's own count under the database that it connects to.",
        ),
        ..EXPORTER
    },
    Program {
        counters: &["mysql_global_status_commands_total"],
        class_labels: &[&["command"]],
        conditions: r#"command!~"(show|stmt)_.*|admin_commands|set_option""#,
        note: Some(
            "A prepared statement is also counted under its own command, and the exporter sends the others.",
        ),
        ..MYSQL
    },
    Program { counters: &["mysql_global_status_questions"], ..MYSQL },
    Program { counters: &["mysql_global_status_queries"], ..MYSQL },
    Program {
        title: "Caddy",
        histogram: Some("caddy_http_request_duration_seconds"),
        class_labels: &[&["server", "method"]],
        varying_labels: &["handler"],
        conditions: CADDY_ANSWERS,
        repeats_by: Some("handler"),
        preferred: r#"handler!="metrics""#,
        note: Some(
            "Caddy counts a request under each handler that it passes, and from 2.11.2 under the first of each route. \
             Handlers are left out where that counts a request twice.",
        ),
        ..PROXY
    },
    Program {
        histogram: Some("traefik_router_request_duration_seconds"),
        class_labels: &[&["router"]],
        ..TRAEFIK
    },
    Program {
        histogram: Some("traefik_service_request_duration_seconds"),
        class_labels: &[&["service"]],
        ..TRAEFIK
    },
    Program {
        histogram: Some("traefik_entrypoint_request_duration_seconds"),
        class_labels: &[&["entrypoint"]],
        ignore: &["traefik"],
        ..TRAEFIK
    },
    Program { histogram: Some("nginx_ingress_controller_request_duration_seconds"), ..INGRESS_NGINX },
    Program { counters: &["nginx_ingress_controller_requests"], ..INGRESS_NGINX },
    Program { histogram: Some("kong_request_latency_ms"), ..KONG },
    Program { histogram: Some("kong_latency"), unit: Some("ms"), conditions: r#"type="request""#, ..KONG },
    Program { counters: &["kong_http_requests_total"], ..KONG },
    Program {
        title: "Istio",
        histogram: Some("istio_request_duration_milliseconds"),
        class_labels: &[&["destination_workload"]],
        conditions: r#"reporter="destination""#,
        // The sidecar's own metrics start with istio_agent_, so any usual ones are merged in from the application.
        ..UNKNOWN
    },
    Program {
        title: "Linkerd",
        marker: Some("request_total"),
        histogram: Some("response_latency_ms"),
        class_labels: &[&["target_port"]],
        conditions: r#"direction="inbound",target_port!~"419[01]",target_addr!~".*:419[01]""#,
        note: Some("Outbound requests are another service's, and ports 4190 and 4191 are the proxy's own."),
        cpu: Cpu::Beside("the sidecar"),
        ..PROXY
    },
    Program {
        title: "Envoy",
        histogram: Some("envoy_cluster_upstream_rq_time"),
        counters: &["envoy_cluster_upstream_rq_total"],
        unit: Some("ms"),
        in_flight: Some("envoy_cluster_upstream_rq_active"),
        class_labels: &[&["envoy_cluster_name"]],
        ignore: &["xds.*|sds.*|prometheus_stats|agent"],
        ..PROXY
    },
    Program {
        title: "Envoy",
        histogram: Some("envoy_http_downstream_rq_time"),
        counters: &["envoy_http_downstream_rq_total"],
        unit: Some("ms"),
        class_labels: &[&["envoy_http_conn_manager_prefix"]],
        ignore: &["admin"],
        ..PROXY
    },
    Program {
        title: "HAProxy",
        counters: &["haproxy_backend_http_requests_total"],
        class_labels: &[&["proxy"]],
        ignore: &["stats|prometheus"],
        ..PROXY
    },
    Program {
        title: "nginx",
        counters: &["nginx_http_requests_total"],
        marker: Some("nginx_up"),
        ..EXPORTER
    },
    Program {
        title: "PgBouncer",
        counters: &["pgbouncer_stats_queries_pooled_total"],
        class_labels: &[&["database"]],
        conditions: r#"database!="pgbouncer""#,
        ..EXPORTER
    },
    Program { title: "Apache", counters: &["apache_accesses_total"], ..EXPORTER },
];

impl Program {
    /// Whether a metric of this name, written with underscores, counts or times its requests.
    pub fn counts(&self, name: &str) -> bool {
        let base = name.strip_suffix("_count").or(name.strip_suffix("_sum")).unwrap_or(name);
        self.histogram == Some(base) || self.counters.contains(&name)
    }

    /// Whether it is any of its metrics.
    pub fn has(&self, name: &str) -> bool {
        self.counts(name)
            || [self.marker, self.arrivals, self.in_flight].contains(&Some(name))
            || matches!(self.cpu, Cpu::Metrics { lists, .. } if lists.iter().any(|list| list.contains(&name)))
    }
}

impl Cpu {
    /// Whose the usual metrics of CPU time are, if not the service's.
    pub fn other_owner(self) -> Option<&'static str> {
        match self {
            Self::Process => None,
            Self::Metrics { .. } => Some("the exporter or the controller"),
            Self::Beside(owner) => Some(owner),
            Self::Relayed => Some("the collector"),
            Self::NotTheLimit(_) => Some("the front end"),
        }
    }
}

/// Whether a metric shows that its page is an exporter's, which reports on the program that `requests` is about.
pub fn marks_an_exporter(name: &str, requests: &str) -> bool {
    // The JMX exporter mostly runs inside the JVM that it reports on.
    let is_built_as_one = name.ends_with("exporter_build_info") && !name.starts_with("jmx_")
        || name == "pushgateway_build_info";
    is_built_as_one
        || name
            .strip_suffix("up")
            .is_some_and(|program| program.ends_with('_') && requests.starts_with(program))
}
