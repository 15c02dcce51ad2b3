//! Labels and metrics that mean the same across many programs.

use crate::software::labels::Labels;

/// node_exporter's counter of CPU time, for each core and mode.
pub const NODE_CPU: &str = "node_cpu_seconds_total";

/// External labels that tell apart Prometheus servers which scrape the same targets.
pub const HA_LABELS: [&str; 6] =
    ["prometheus_replica", "__replica__", "replica", "receive_replica", "rule_replica", "prometheus"];

/// External labels that tell apart places whose targets may have the same addresses.
pub const SITE_LABELS: [&str; 8] =
    ["cluster", "k8s_cluster", "cluster_name", "region", "datacenter", "env", "environment", "tenant_id"];

pub(super) const STATUS_LABELS: [&str; 13] = [
    "code",
    "status",
    "status_code",
    "statusCode",
    "statuscode",
    "response_status",
    "http_code",
    "http.status_code",
    "response_code",
    "http_status",
    "http_status_code",
    "http_response_status_code",
    "http.response.status_code",
];

/// Labels, and their values, that mark a connection which stays open: an upgrade, a stream, a watch or a tunnel.
const LONG_LIVED: [(&[&str], &[&str]); 5] = [
    (&STATUS_LABELS, &["101", "1xx"]),
    (&["grpc_type"], &["server_stream", "client_stream", "bidi_stream"]),
    (&["verb"], &["WATCH", "WATCHLIST", "CONNECT"]),
    (&["protocol"], &["websocket", "sse"]),
    (&["ws"], &["true"]),
];

/// Names of a class that may hold every request a second time.
const CATCH_ALL: [&str; 12] = [
    "unknown",
    "unlabelled",
    "total",
    "_total",
    "all",
    "_all",
    "__all__",
    "any",
    "sum",
    "aggregated",
    "*",
    "/**",
];

/// The label that marks a series as one of long-lived connections, with all such values.
pub fn long_lived(labels: &impl Labels) -> Option<(&'static str, &'static [&'static str])> {
    LONG_LIVED.iter().find_map(|(names, values)| {
        let name = names.iter().find(|name| values.contains(&labels.value(name).as_ref()))?;
        Some((*name, *values))
    })
}

/// Whether a class's name ends in a word such as `UNKNOWN` or `total`.
pub fn is_catch_all(class: &str) -> bool {
    let last = class.rsplit(' ').next().unwrap_or_default();
    CATCH_ALL.iter().any(|word| last.eq_ignore_ascii_case(word))
}

/// Whether this value of one of the [`HA_LABELS`] names a Prometheus. A series that `is_scraped` has an `instance`.
///
/// Programs use `replica` too, for their own replicas. A Prometheus's is `a`, `1`, `replica-1` or `prometheus-k8s-1`.
pub fn names_a_prometheus(label: &str, value: &str, is_scraped: bool) -> bool {
    let is_usual =
        || value.len() <= 2 || ["prom", "replica", "agent"].iter().any(|word| value.contains(word));
    !value.is_empty() && (label != "replica" || is_scraped && is_usual())
}
