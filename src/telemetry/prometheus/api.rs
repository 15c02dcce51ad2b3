//! Calls of the query API, as Prometheus, Thanos, Mimir and VictoriaMetrics answer them.

use std::borrow::Cow;
use std::sync::Arc;

use reqwest::StatusCode;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::telemetry::http::{Endpoint, Failure, FailureKind};
use crate::telemetry::labels::LabelMap;
use crate::telemetry::{PrometheusSpec, limits};
use crate::words::printable;

const USUAL_TIMEOUT: f64 = 30.0;
/// Longer queries are posted. Shorter ones are not, since some proxies allow only GET.
const LONGEST_GET: usize = 1500;

/// Sent with every call. Each server ignores those of the others.
const ALWAYS: [(&str, &str); 4] = [
    // Thanos.
    ("partial_response", "false"),
    // VictoriaMetrics: no part of a cluster left out, no shifted timestamps, and no hidden last 30 s.
    ("deny_partial_response", "1"),
    ("nocache", "1"),
    ("latency_offset", "1ms"),
];

/// Words in a warning that mean that a store was left out, or that the result was cut short.
const PARTIAL: [&str; 6] =
    ["partial", "remote_read", "remote read", "storeapi", "receive series", "truncated"];

pub struct Api {
    endpoint: Endpoint,
}

/// A successful answer. Its body is parsed where it lies, one series at a time.
pub struct Answer<'a, T> {
    pub data: T,
    pub warnings: Vec<Cow<'a, str>>,
}

#[derive(Deserialize)]
struct Envelope<'a, T> {
    status: Cow<'a, str>,
    data: Option<T>,
    error: Option<Cow<'a, str>>,
    warnings: Option<Vec<Cow<'a, str>>>,
    #[serde(default, rename = "isPartial")]
    is_partial: bool,
}

/// The `data` of a query.
#[derive(Deserialize)]
pub struct Results<'a> {
    #[serde(borrow)]
    pub result: Option<Vec<&'a RawValue>>,
}

/// One series of a result. Values are strings, and may be `NaN` or `+Inf`.
#[derive(Deserialize)]
pub struct Series<'a> {
    #[serde(borrow)]
    pub metric: &'a RawValue,
    #[serde(borrow, default)]
    pub values: Vec<(f64, &'a str)>,
    #[serde(borrow)]
    pub value: Option<(f64, &'a str)>,
    #[serde(borrow, default)]
    pub histograms: Vec<(f64, Native<'a>)>,
    #[serde(borrow)]
    pub histogram: Option<(f64, Native<'a>)>,
}

/// A native histogram. A bucket is its rule of inclusion, its bounds and its count.
#[derive(Deserialize)]
pub struct Native<'a> {
    pub count: &'a str,
    pub sum: &'a str,
    #[serde(borrow, default)]
    pub buckets: Vec<(u8, &'a str, &'a str, &'a str)>,
}

impl Series<'_> {
    pub fn labels(&self) -> Option<LabelMap> {
        serde_json::from_str(self.metric.get()).ok()
    }
}

/// A value of the API as a number. What is not one is NaN, and so missing.
pub fn number(text: &str) -> f64 {
    text.parse().unwrap_or(f64::NAN)
}

/// A time or a duration as the API takes it.
pub fn seconds(value: f64) -> String {
    format!("{value:.3}")
}

impl Api {
    pub fn new(spec: &PrometheusSpec) -> Self {
        Self { endpoint: Endpoint::new(spec.url.clone(), None, Arc::new(spec.client.clone()), USUAL_TIMEOUT) }
    }

    pub fn describe(&self) -> String {
        self.endpoint.describe()
    }

    /// The body of the answer to `/api/v1/CALL`, of at most `limit` bytes.
    pub async fn call(
        &mut self,
        call: &str,
        parameters: &[(&str, String)],
        limit: usize,
    ) -> Result<Vec<u8>, Failure> {
        let build = |client: &reqwest::Client, mut url: url::Url| {
            url.set_path(&format!("{}/api/v1/{call}", url.path().trim_end_matches('/')));
            if parameters.iter().map(|(_, value)| value.len()).sum::<usize>() > LONGEST_GET {
                client.post(url).query(&ALWAYS).form(parameters)
            } else {
                client.get(url).query(&ALWAYS).query(parameters)
            }
        };
        let mut body = Vec::new();
        match self.endpoint.fetch(build, limit.min(limits::ANSWER_BYTES), &mut body).await {
            Ok(()) => Ok(body),
            Err(failure) => Err(self.explain(failure)),
        }
    }

    /// Puts the server's own words in a failure, and tells a query that asks too much from other faults.
    fn explain(&self, failure: Failure) -> Failure {
        let FailureKind::Status { status, body, .. } = &failure.kind else { return failure };
        let Some(cause) =
            serde_json::from_slice::<Envelope<'_, ()>>(body).ok().and_then(|answer| answer.error)
        else {
            return failure;
        };
        let too_much = ["too many", "too much", "exceed", "timed out", "timeout", "limit"]
            .iter()
            .any(|sign| cause.contains(sign));
        let kind = if too_much && *status != StatusCode::TOO_MANY_REQUESTS {
            FailureKind::TooLarge
        } else {
            failure.kind.clone()
        };
        self.endpoint.failure(kind, &format!("HTTP {status}: {}", shortened(&cause)))
    }

    /// Parses a body. An answer that the server marks as partial is refused, since what it lacks would read as no load.
    pub fn open<'a, T: Deserialize<'a>>(&self, body: &'a [u8]) -> Result<Answer<'a, T>, Failure> {
        let refuse = |cause: &str| self.endpoint.failure(FailureKind::Other, cause);
        let answer: Envelope<'a, T> = serde_json::from_slice(body).map_err(|_| self.malformed())?;
        let warnings = answer.warnings.unwrap_or_default();
        if answer.status != "success" {
            return Err(refuse(&shortened(answer.error.as_deref().unwrap_or("the query failed"))));
        }
        let partial =
            warnings.iter().find(|warning| PARTIAL.iter().any(|sign| warning.to_lowercase().contains(sign)));
        if let Some(why) =
            partial.map(AsRef::as_ref).or(answer.is_partial.then_some("a storage node is missing"))
        {
            return Err(refuse(&format!("the answer is partial, and is not used: {}", shortened(why))));
        }
        Ok(Answer { data: answer.data.ok_or_else(|| self.malformed())?, warnings })
    }

    /// The series of a query's result, parsed as they are asked for.
    pub fn series<'a>(
        &self,
        results: Results<'a>,
    ) -> Result<impl Iterator<Item = Result<Series<'a>, Failure>> + use<'a>, Failure> {
        let all = results.result.unwrap_or_default();
        if all.len() > limits::ANSWER_SERIES {
            let cause = format!("a query matches more than the limit of {} series", limits::ANSWER_SERIES);
            return Err(self.endpoint.failure(FailureKind::Other, &cause));
        }
        let malformed = self.malformed();
        Ok(all.into_iter().map(move |text| serde_json::from_str(text.get()).map_err(|_| malformed.clone())))
    }

    fn malformed(&self) -> Failure {
        let cause = "the answer is not that of Prometheus's query API\nGive the server's base URL. A /metrics page goes under `scrape`.";
        self.endpoint.failure(FailureKind::Other, cause)
    }
}

/// A server's words, fit for one line of a log.
pub fn shortened(text: &str) -> String {
    printable(&text.chars().take(300).collect::<String>()).into_owned()
}
