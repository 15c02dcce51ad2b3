//! Guesses about software that is not known, from the words in its names and the values of its labels.

use std::collections::BTreeSet;

use crate::telemetry::catalog::{Observed, label_names, values};

const OF_REQUESTS: [&str; 12] = [
    "request", "requests", "req", "reqs", "http", "rpc", "grpc", "api", "handler", "handled", "served",
    "route",
];
const OF_OTHER_WORK: [&str; 12] = [
    "job",
    "jobs",
    "task",
    "tasks",
    "query",
    "queries",
    "message",
    "messages",
    "operation",
    "operations",
    "processing",
    "processed",
];
const OF_TIME: [&str; 8] =
    ["duration", "latency", "time", "seconds", "milliseconds", "ms", "microseconds", "nanoseconds"];
/// Words of metrics about calls that the service makes, about its runtime, or about only some requests.
const OF_SOMETHING_ELSE: [&str; 28] = [
    "client",
    "outgoing",
    "outbound",
    "go",
    "gc",
    "jvm",
    "python",
    "nodejs",
    "process",
    "promhttp",
    "scrape",
    "size",
    "bytes",
    "error",
    "errors",
    "failed",
    "failures",
    "dropped",
    "rejected",
    "retries",
    "active",
    "connections",
    "admin",
    "node",
    "container",
    "kube",
    "loadline",
    "created",
];

/// Labels that name a kind of request, the likeliest first.
const ROUTE_LABELS: [&str; 20] = [
    "route",
    "http_route",
    "handler",
    "endpoint",
    "uri",
    "view",
    "path",
    "url",
    "operation",
    "op",
    "action",
    "grpc_method",
    "rpc_method",
    "command",
    "task",
    "class",
    "kind",
    "type",
    "controller",
    "name",
];
const METHOD_LABELS: [&str; 4] = ["method", "http_method", "http_request_method", "verb"];
/// Words of labels that tell outcomes or processes apart.
const NOT_OF_CLASSES: [&str; 22] = [
    "code",
    "status",
    "result",
    "outcome",
    "error",
    "exception",
    "success",
    "instance",
    "job",
    "pod",
    "namespace",
    "host",
    "hostname",
    "pid",
    "worker",
    "version",
    "id",
    "ip",
    "quantile",
    "node",
    "container",
    "method",
];
const PROBES: [&str; 12] = [
    "metrics",
    "health",
    "healthz",
    "healthcheck",
    "ready",
    "readyz",
    "readiness",
    "livez",
    "liveness",
    "alive",
    "ping",
    "actuator",
];

fn has_word(name: &str, words: &[&str]) -> bool {
    name.split(|c: char| !c.is_alphanumeric()).any(|word| words.contains(&word.to_lowercase().as_str()))
}

/// Whether the series of this metric are worth a look.
pub fn may_count_requests(name: &str) -> bool {
    let is_other_part = ["_bucket", "_max"].iter().any(|suffix| name.ends_with(suffix));
    let of_work = has_word(name, &OF_REQUESTS)
        || has_word(name, &OF_OTHER_WORK)
        || has_word(name, &["duration", "latency"]);
    of_work && !is_other_part && !name.contains(':') && !has_word(name, &OF_SOMETHING_ELSE)
}

/// Whether a histogram of this name holds times.
pub fn is_of_time(name: &str) -> bool {
    has_word(name, &OF_TIME)
}

/// How much a metric looks like the service's requests. `None` if too little.
pub fn likeness(name: &str, series: &[&Observed], is_histogram: bool) -> Option<u32> {
    let labels = label_names(series.iter().copied());
    let routed = ROUTE_LABELS.iter().position(|label| labels.contains(label));
    let of_requests = has_word(name, &OF_REQUESTS);
    let points = [
        (of_requests, 8),
        (routed.is_some_and(|rank| rank < 8), 6),
        (routed.is_some(), 3),
        (is_histogram, 4),
        (has_word(name, &["server", "http"]), 1),
        (series.iter().any(|one| one.value > 0.0), 2),
    ];
    let plausible = of_requests || routed.is_some() || has_word(name, &OF_OTHER_WORK);
    plausible.then(|| points.iter().filter(|(applies, _)| *applies).map(|(_, points)| points).sum())
}

/// The label of the route, after that of the method if several methods are in use.
pub fn class_labels(series: &[&Observed]) -> Vec<String> {
    let count = |label: &str| values(series.iter().copied(), label).len();
    // The Prometheus Operator adds an `endpoint` label with one value.
    let named = |least: usize| ROUTE_LABELS.into_iter().find(|label| count(label) >= least);
    let varied = || {
        let others =
            label_names(series.iter().copied()).into_iter().filter(|label| !has_word(label, &NOT_OF_CLASSES));
        others
            .filter(|label| (2..=200).contains(&count(label)) && !METHOD_LABELS.contains(label))
            .max_by_key(|label| count(label))
    };
    let method = METHOD_LABELS.into_iter().find(|label| count(label) > 1);
    method.into_iter().chain(named(2).or(named(1)).or_else(varied)).map(Into::into).collect()
}

/// Whether a class is a health check or a scrape: `/healthz`, `/api/v1/health`, but not `/health/records/new`.
pub fn is_probe(value: &str) -> bool {
    let last = value.rsplit(['/', ':', '.']).find(|part| !part.is_empty()).unwrap_or_default();
    PROBES.contains(&last.replace(['_', '-'], "").to_lowercase().as_str())
}

/// For raw paths with IDs in them: each route's name, such as `/u/{id}`, and the pattern of its paths.
pub fn routes_of_paths<'a>(paths: impl IntoIterator<Item = &'a str>) -> BTreeSet<(String, String)> {
    let is_id = |part: &str| {
        let hexadecimal = part.len() >= 16 && part.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
        hexadecimal || !part.is_empty() && part.chars().all(|c| c.is_ascii_digit())
    };
    let rewrite = |path: &str, id: &str, other: fn(&str) -> String| {
        path.split('/')
            .map(|part| if is_id(part) { id.into() } else { other(part) })
            .collect::<Vec<_>>()
            .join("/")
    };
    let with_ids = paths.into_iter().filter(|path| path.starts_with('/') && path.split('/').any(is_id));
    with_ids
        .map(|path| (rewrite(path, "{id}", str::to_owned), rewrite(path, "[0-9a-fA-F-]+", regex::escape)))
        .collect()
}
