//! Guesses about software that is not known, from the words in its names and the values of its labels.

use std::collections::BTreeSet;

use crate::setup::catalog::{Observed, label_names, values};
use crate::software::labels::Labels;

const OF_REQUESTS: &str = "request requests req reqs http rpc grpc api handler handle handled served route";
const OF_OTHER_WORK: &str = "job jobs task tasks query queries message messages messaging operation operations \
    processing processed command commands transaction transactions call calls op ops opcounters consumer consumed \
    listener records";
const OF_TIME: &str = "duration latency time runtime seconds milliseconds ms microseconds nanoseconds";
/// Words of metrics about calls that the service makes, about its runtime, or about only some requests.
const OF_SOMETHING_ELSE: &str = "client outgoing outbound egress producer publish published template enqueued go gc \
    jvm python nodejs dotnet cpu promhttp scrape scrapes exporter size sizes bytes length error errors failed failures \
    dropped rejected retries slow timeouts active inflight connections admin audit log \
    node container kube kubelet workqueue flowcontrol admission loadline created";
/// Words of a timer of the wait before the work. For a job or a message, so is `latency`.
const OF_WAITING: &str = "wait waiting queue queued lag delay pending";
/// Words of work that a clock starts, which does not grow with the traffic.
const OF_CHORES: &str = "scheduled cron background compaction flush cleanup";

/// The kinds of work that one process may serve side by side: the words of each, and those that say that it is served
/// here and not asked of another.
const PROTOCOLS: [(&str, &str); 4] = [
    ("grpc rpc", "server handling handler handled incoming inbound"),
    ("http", "server handling handler handled incoming inbound request requests"),
    (
        "kafka rabbit rabbitmq amqp sqs jms nats pubsub message messages messaging",
        "listener consumer consume consumed handler process processing processed",
    ),
    ("job jobs task tasks", "duration runtime execution processing"),
];

/// What it adds to a metric's rank that it is a timer.
pub const TIMER_POINTS: f64 = 4.0;

/// Labels that name a kind of request, the likeliest first.
const ROUTE_LABELS: [&str; 26] = [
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
    "api",
    "task",
    "task_name",
    "job_class",
    "job_name",
    "job_type",
    "class",
    "topic",
    "kind",
    "type",
    "controller",
    "name",
];
/// The first this many of those hold paths or handlers.
const PATH_LABELS: usize = 8;
const METHOD_LABELS: [&str; 4] = ["method", "http_method", "http_request_method", "verb"];
/// Words of labels that tell outcomes or processes apart.
const NOT_OF_CLASSES: &str = "code status result outcome error exception success instance job pod namespace host \
    hostname pid worker version id ip quantile node container method replica \
    prometheus cluster";
const PROBES: &str = "metrics prometheus health healthz healthcheck ready readyz readiness livez \
    liveness alive ping actuator";

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

fn has_word(name: &str, words: &str) -> bool {
    name.split(|c: char| !c.is_alphanumeric()).any(|word| is_among(word, words))
}

fn is_of_something_else(name: &str) -> bool {
    name.starts_with("process_") || has_word(name, OF_SOMETHING_ELSE)
}

/// Whether the series of this metric are worth a look.
pub fn may_count_requests(name: &str) -> bool {
    let of_work = has_word(name, OF_REQUESTS) || has_word(name, OF_OTHER_WORK);
    let may_be_timer =
        name.ends_with("_count") || name.ends_with("_sum") || has_word(name, "duration latency");
    let is_other_part = ["_bucket", "_max"].iter().any(|suffix| name.ends_with(suffix));
    // A colon marks a recording rule.
    (of_work || may_be_timer) && !is_other_part && !name.contains(':') && !is_of_something_else(name)
}

/// The metric in the name of a recording rule that keeps its rate, as in `job:http_requests:rate5m`.
pub fn rate_recorded_in(name: &str) -> Option<&str> {
    let (rest, operations) = name.rsplit_once(':')?;
    let is_rate = operations.contains("rate") && !operations.contains("ratio");
    is_rate.then(|| rest.rsplit(':').next()).flatten()
}

/// Whether a metric is a recorded rate of requests.
pub fn is_recorded_traffic(name: &str) -> bool {
    let is_of_time = |metric: &str| has_word(metric, OF_TIME) && !metric.ends_with("_count");
    rate_recorded_in(name).is_some_and(|metric| {
        may_count_requests(metric) && has_word(metric, OF_REQUESTS) && !is_of_time(metric)
    })
}

/// Whether a gauge looks like a number of requests that an exporter passes on.
pub fn is_relayed_traffic(name: &str) -> bool {
    has_word(name, "request requests") && has_word(name, "count sum rate per") && !has_word(name, OF_TIME)
}

/// The kind of work that a metric is of, as a place among the [`PROTOCOLS`].
pub fn protocol(name: &str) -> Option<usize> {
    PROTOCOLS.iter().position(|(words, _)| has_word(name, words))
}

/// Whether a metric's name says that this process serves what it counts, as it comes in.
pub fn is_served_here(name: &str) -> bool {
    protocol(name).is_some_and(|place| has_word(name, PROTOCOLS[place].1))
        && (has_word(name, OF_TIME) || name.ends_with("_total") && !name.contains("request"))
        && !is_of_waiting(name)
        && !has_word(name, OF_CHORES)
}

/// Whether a name has a word for requests or other work, and none for waiting or for chores.
pub fn is_of_work(name: &str) -> bool {
    (has_word(name, OF_REQUESTS) || has_word(name, OF_OTHER_WORK))
        && !is_of_waiting(name)
        && !has_word(name, OF_CHORES)
}

fn is_of_waiting(name: &str) -> bool {
    let is_queued_work =
        !has_word(name, OF_REQUESTS) && has_word(name, "job jobs task tasks message messages");
    has_word(name, OF_WAITING) || is_queued_work && has_word(name, "latency")
}

/// Whether a timer's series have a label of paths or handlers, as a server's own have.
pub fn has_routes(series: &[&Observed]) -> bool {
    ROUTE_LABELS[..PATH_LABELS].iter().any(|label| own_label(series, label).is_some())
}

/// How much a name alone promises that its metric is of requests.
pub fn promise(name: &str) -> u32 {
    let points = [
        (!is_of_something_else(name), 16),
        (!is_of_waiting(name), 6),
        (has_word(name, OF_REQUESTS), 8),
        (has_word(name, OF_OTHER_WORK), 3),
        (has_word(name, "server http"), 1),
        (["_total", "_count", "_sum"].iter().any(|suffix| name.ends_with(suffix)), 1),
    ];
    points.iter().filter(|(applies, _)| *applies).map(|(_, points)| points).sum()
}

/// How likely a metric is to be the service's requests, by its name, its labels and its `traffic` so far. A timer also
/// has its total `time`, and a page may have `declared` whether it is a counter. `None` if it cannot be.
///
/// A hundred times the traffic is worth as much as a label for the route. Of timers with equal traffic, the one with
/// the most time wins, since the others time parts of its requests.
pub fn rank(
    name: &str,
    series: &[&Observed],
    traffic: f64,
    time: Option<f64>,
    declared: Option<bool>,
) -> Option<f64> {
    let routed = ROUTE_LABELS.iter().position(|label| own_label(series, label).is_some());
    let of_work = has_word(name, OF_REQUESTS) || has_word(name, OF_OTHER_WORK);
    let ends_as_one = ["_count", "_requests", "_request"].iter().any(|suffix| name.ends_with(suffix));
    let is_counter =
        (name.ends_with("_total") || declared.unwrap_or(ends_as_one)) && !has_word(name, OF_TIME);
    let is_plausible = match time {
        Some(_) => of_work && has_word(name, OF_TIME) || traffic > 0.0,
        None => is_counter && of_work,
    };
    let labels = match routed {
        Some(place) if place < PATH_LABELS => 6.0,
        Some(_) => 2.0,
        None => 0.0,
    };
    let timed = time
        .map_or(0.0, |time| if has_word(name, OF_TIME) { TIMER_POINTS } else { TIMER_POINTS / 2.0 } + 0.25 * time.max(0.0).ln_1p());
    is_plausible.then(|| f64::from(promise(name)) + labels + timed + 3.0 * (1.0 + traffic).log10())
}

/// The label that holds the service's own values for `name`, if any does.
///
/// Prometheus renames it to `exported_NAME` where the target has such a label, as the Operator's `endpoint` is.
pub fn own_label(series: &[&Observed], name: &str) -> Option<String> {
    let (exported, has) = (format!("exported_{name}"), |label: &str| {
        series.iter().any(|one| !one.labels.value(label).is_empty())
    });
    let is_port = || {
        let all = values(series.iter().copied(), name);
        has("pod") && all.len() == 1 && !all.iter().any(|value| value.starts_with('/'))
    };
    if has(&exported) {
        Some(exported)
    } else {
        (has(name) && !(name == "endpoint" && is_port())).then(|| name.into())
    }
}

/// The label of the route, after that of the method if several methods are in use.
pub fn class_labels(series: &[&Observed]) -> Vec<String> {
    let count = |label: &str| values(series.iter().copied(), label).len();
    let among = |labels: &[&str], least: usize| {
        labels.iter().filter_map(|label| own_label(series, label)).find(|label| count(label) >= least)
    };
    let varied = || {
        let others =
            label_names(series.iter().copied()).into_iter().filter(|label| !has_word(label, NOT_OF_CLASSES));
        let varied =
            others.filter(|label| (2..=200).contains(&count(label)) && !METHOD_LABELS.contains(label));
        varied.max_by_key(|label| count(label)).map(Into::into)
    };
    // A job's `worker` is its class, such as `MailJob`. A server's is a number or an address.
    let is_class_name =
        |value: &&str| value.starts_with(char::is_uppercase) && !value.contains(['@', '-', '.']);
    let worker = || {
        own_label(series, "worker")
            .filter(|label| values(series.iter().copied(), label).iter().all(is_class_name))
    };
    let route = among(&ROUTE_LABELS, 2).or_else(worker).or_else(|| among(&ROUTE_LABELS, 1)).or_else(varied);
    // An action belongs to its controller.
    let owner =
        route.as_deref().filter(|route| *route == "action").and_then(|_| own_label(series, "controller"));
    among(&METHOD_LABELS, 2).into_iter().chain(owner).chain(route).collect()
}

/// Whether a label's value says that a request got its answer: a status below 500, or a word such as `ok`.
pub fn is_success(value: &str) -> bool {
    let is_status = value.len() == 3
        && value.starts_with(['2', '3', '4'])
        && value.chars().all(|c| c.is_ascii_digit() || c.eq_ignore_ascii_case(&'x'));
    is_status || is_among(value, "ok success successful succeeded")
}

/// Whether a series counts health checks or scrapes.
pub fn is_of_probes(series: &Observed) -> bool {
    let paths = series
        .labels
        .iter()
        .filter(|(label, _)| ROUTE_LABELS[..PATH_LABELS].contains(&label.trim_start_matches("exported_")));
    // The Operator's `endpoint` is the name of a port, which is often `metrics`.
    let is_port = |label: &str, value: &str| {
        label == "endpoint" && series.labels.contains_key("pod") && !value.starts_with('/')
    };
    paths.into_iter().any(|(label, value)| is_probe(value) && !is_port(label, value))
}

/// Whether a class is a health check or a scrape: `/healthz`, `/api/v1/health`, but not `/health/records/new`.
pub fn is_probe(value: &str) -> bool {
    let last = value.rsplit(['/', ':', '.']).find(|part| !part.is_empty()).unwrap_or_default();
    // Deep in an API, the word names a format, as in /api/v1/import/prometheus.
    let is_format = last == "prometheus" && value.matches('/').count() > 3;
    is_among(&last.replace(['_', '-'], ""), PROBES) && !is_format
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
