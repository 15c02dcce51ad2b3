//! The metrics that tell how services are deployed: their calls and their autoscalers.

/// A counter of calls between services.
#[derive(Debug, Clone, Copy)]
pub struct CallCounter {
    pub metric: &'static str,
    pub caller: &'static str,
    pub callee: &'static str,
}

/// The best first: OpenTelemetry's and Tempo's service graph, Istio, Linkerd, and Hubble.
pub const CALL_COUNTERS: [CallCounter; 4] = [
    CallCounter { metric: "traces_service_graph_request_total", caller: "client", callee: "server" },
    CallCounter { metric: "istio_requests_total", caller: "source_workload", callee: "destination_workload" },
    CallCounter { metric: "request_total", caller: "deployment", callee: "dst_deployment" },
    CallCounter {
        metric: "hubble_http_requests_total",
        caller: "source_workload",
        callee: "destination_workload",
    },
];

/// kube-state-metrics' gauges of an autoscaler, the label of its name, and that of its workload's.
pub const HPA_MAX: &str = "kube_horizontalpodautoscaler_spec_max_replicas";
pub const HPA_MIN: &str = "kube_horizontalpodautoscaler_spec_min_replicas";
pub const HPA_INFO: &str = "kube_horizontalpodautoscaler_info";
pub const HPA: &str = "horizontalpodautoscaler";
pub const HPA_TARGET: &str = "scaletargetref_name";

/// Whether a metric's or a workload's name is that of a database or a cache, which another replica does not relieve.
pub fn is_store(name: &str) -> bool {
    const STORES: [&str; 11] = [
        "pg",
        "db",
        "database",
        "postgres",
        "postgresql",
        "mysql",
        "mariadb",
        "mongodb",
        "mssql",
        "redis",
        "valkey",
    ];
    name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| STORES.contains(&word))
}
