//! The labels in which programs say how a request ended, and the values that mean that it was not served.

use super::conventions::STATUS_LABELS;
use super::labels::Labels;

/// Tried after [`STATUS_LABELS`]. Those of gRPC come before the words, which say less.
const OTHER_LABELS: [&str; 11] = [
    "grpc_code",
    "grpc_status",
    "rpc_grpc_status_code",
    "rpc.grpc.status_code",
    "grpc_response_status",
    "envoy_response_code",
    "envoy_response_code_class",
    "status_class",
    "outcome",
    "result",
    "success",
];

/// In lower case and without separators. Most other 4xx are ordinary work.
const REFUSED: [&str; 10] = [
    "429",
    "503",
    "resourceexhausted",
    "unavailable",
    "refused",
    "rejected",
    "throttled",
    "ratelimited",
    "overloaded",
    "shed",
];
/// Beside any other 5xx. 499 is nginx's code for a client that gave up waiting.
const FAILED: [&str; 11] = [
    "499",
    "internal",
    "deadlineexceeded",
    "dataloss",
    "error",
    "servererror",
    "statuscodeerror",
    "fail",
    "failed",
    "failure",
    "timeout",
];
/// gRPC's own codes, by number or by a name that means something else elsewhere.
const GRPC_REFUSED: [&str; 2] = ["8", "14"];
const GRPC_FAILED: [&str; 5] = ["2", "4", "13", "15", "unknown"];

/// The first of the usual labels that a series has.
pub fn label_of(labels: &impl Labels) -> Option<&'static str> {
    STATUS_LABELS.into_iter().chain(OTHER_LABELS).find(|name| !labels.value(name).is_empty())
}

pub fn is_refusal(label: &str, value: &str) -> bool {
    let value = plain(value);
    REFUSED.contains(&value.as_str()) || label.contains("grpc") && GRPC_REFUSED.contains(&value.as_str())
}

pub fn is_failure(label: &str, value: &str) -> bool {
    let value = plain(value);
    let is_server_error = value.starts_with('5') && (value.len() == 3 || label.ends_with("class"));
    is_server_error
        || FAILED.contains(&value.as_str())
        || label.contains("grpc") && GRPC_FAILED.contains(&value.as_str())
        || (label, value.as_str()) == ("success", "false")
}

fn plain(value: &str) -> String {
    value.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}
