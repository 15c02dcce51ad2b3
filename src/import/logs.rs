//! The times of the requests in an access log, of text or of JSON lines.

use serde_json::Value;

use super::problem::Problem;
use super::times::parse_time;

const METHODS: [&str; 7] = ["GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS"];
/// Where Caddy, Traefik, Envoy, nginx and log shippers put a request's time.
const TIME_KEYS: [&str; 9] =
    ["StartUTC", "start_time", "msec", "ts", "time_iso8601", "time_local", "@timestamp", "timestamp", "time"];
/// Keys that a line about a request has, and a server's other messages do not.
const REQUEST_KEYS: [&str; 8] = [
    "status",
    "request",
    "method",
    "request_method",
    "RequestMethod",
    "response_code",
    "status_code",
    "statusCode",
];
/// k6 writes a line for each of a dozen metrics of a request. The first of these that it has stands for the request.
pub const K6_METRICS: [&str; 4] = ["http_reqs", "http_req_duration", "grpc_req_duration", "iterations"];
/// The lines that tell whether a file is a log.
const FIRST_LINES: usize = 20;

/// The times in order. `None` if the text is no log.
pub fn request_times(text: &str) -> Option<Result<Vec<f64>, Problem>> {
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines().next()?;
    let times: Vec<Option<f64>> = if serde_json::from_str::<Value>(first).is_ok_and(|line| {
        line.is_object() && line.get("data").is_none_or(|data| data.get("result").is_none())
    }) {
        of_json(lines)
    } else if lines().take(FIRST_LINES).any(|line| has_method(line) && time_in(line).is_some())
        && !is_header(first)
    {
        lines().map(time_in).collect()
    } else {
        return None;
    };
    let mut known: Vec<f64> = times.iter().flatten().copied().collect();
    if 2 * known.len() <= times.len() {
        let cause = format!(
            "this looks like a log, but most lines have no time. In JSON it is read from one of: {}",
            TIME_KEYS.join(", ")
        );
        return Some(Err(Problem::whole(cause)));
    }
    if known.len() < times.len() {
        tracing::warn!(
            "{} of the log's {} lines have no time, and are left out",
            times.len() - known.len(),
            times.len()
        );
    }
    known.sort_by(f64::total_cmp);
    Some(Ok(known))
}

fn has_method(line: &str) -> bool {
    line.split([' ', '"', '=']).any(|word| METHODS.contains(&word))
}

fn is_header(line: &str) -> bool {
    !line.contains(|c: char| c.is_ascii_digit()) && line.to_lowercase().contains("time")
}

/// A date in brackets, as nginx, Apache, HAProxy and Envoy write it, or else in the first words of the line.
fn time_in(line: &str) -> Option<f64> {
    let date = |text: &str| parse_time(text).ok().filter(|_| text.contains(':'));
    let mut bracketed = line.split('[').skip(1).filter_map(|rest| Some(rest.split_once(']')?.0));
    bracketed.find_map(date).or_else(|| {
        let words: Vec<&str> = line.split(' ').take(4).collect();
        words
            .iter()
            .find_map(|word| date(word))
            .or_else(|| words.windows(2).find_map(|pair| date(&pair.join(" "))))
    })
}

fn of_json<'a, Lines: Iterator<Item = &'a str>>(lines: impl Fn() -> Lines) -> Vec<Option<f64>> {
    let parsed = || lines().map(|line| serde_json::from_str::<Value>(line).unwrap_or_default());
    let time = |line: &Value| {
        TIME_KEYS.iter().find_map(|key| match line.get(key)? {
            Value::String(text) => parse_time(text).ok(),
            other => parse_time(&other.to_string()).ok(),
        })
    };
    let is_point = |line: &Value, metric: &str| line["type"] == "Point" && line["metric"] == metric;
    if parsed().take(FIRST_LINES).any(|line| line["type"] == "Point") {
        let points = |metric: &&str| {
            parsed().filter(|line| is_point(line, metric)).map(|line| time(&line["data"])).collect::<Vec<_>>()
        };
        return K6_METRICS.iter().map(points).find(|times| !times.is_empty()).unwrap_or_default();
    }
    let all: Vec<(bool, Option<f64>)> =
        parsed().map(|line| (REQUEST_KEYS.iter().any(|key| line.get(key).is_some()), time(&line))).collect();
    let tells_requests = all.iter().any(|(is_request, _)| *is_request);
    all.into_iter().filter(|(is_request, _)| *is_request || !tells_requests).map(|(_, time)| time).collect()
}
