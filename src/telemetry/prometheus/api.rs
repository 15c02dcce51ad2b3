//! Calls of the query API, as Prometheus, Thanos, Mimir, VictoriaMetrics and the clouds' managed services answer them.

use std::borrow::Cow;
use std::sync::Arc;

use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::dialect::Dialect;
use crate::software::labels::LabelMap;
use crate::telemetry::http::{Endpoint, Failure, FailureKind, Receiver, date_in, login_page};
use crate::telemetry::{PrometheusSpec, limits, wall_clock};
use crate::words::{printable, span};

const USUAL_TIMEOUT: f64 = 30.0;
/// Longer queries are posted. Shorter ones are not, since some proxies allow only GET.
const LONGEST_GET: usize = 1500;

/// How the warnings start that are about a query's meaning. Any other may mean that a store was left out: each store
/// words its own failures.
const HARMLESS: [&str; 2] = ["PromQL info", "PromQL warning"];
/// A server whose clock is this many seconds off cannot be told from one whose samples have stopped.
const MOST_SKEW: f64 = 90.0;

pub struct Api {
    endpoint: Endpoint,
    dialect: Dialect,
    /// How far the `Date` of the last answer was ahead of our clock, in seconds.
    skew: f64,
}

/// An answer's body, and its `Date`.
#[derive(Default)]
struct Dated {
    body: Vec<u8>,
    skew: Option<f64>,
}

impl Receiver for Dated {
    fn begin(&mut self, headers: &HeaderMap) {
        self.skew = date_in(headers, header::DATE).map(|date| date - wall_clock());
    }

    fn piece(&mut self, bytes: &[u8]) -> Result<(), String> {
        self.body.piece(bytes)
    }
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

/// The body of an error, in the three forms that servers use.
#[derive(Deserialize)]
#[serde(untagged)]
enum Complaint {
    Prometheus { error: String },
    Google { error: Message },
    Amazon(Message),
}

#[derive(Deserialize)]
struct Message {
    #[serde(alias = "Message")]
    message: String,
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
        let endpoint = Endpoint::new(spec.url.clone(), None, Arc::new(spec.client.clone()), USUAL_TIMEOUT);
        Self { endpoint, dialect: Dialect::of(spec.url.url()), skew: 0.0 }
    }

    /// Says so if the server's clock is far from ours. A proxy may have set the `Date` that suggests it, so the server
    /// is then asked for its own time.
    pub async fn clock_fault(&mut self) -> Option<Failure> {
        if self.skew.abs() < MOST_SKEW {
            return None;
        }
        let body =
            self.call("query", &[("query", "vector(time())".into())], limits::PAGE_BYTES).await.ok()?;
        let series = self.series(self.open::<Results<'_>>(&body).ok()?.data).ok()?.next()?.ok()?;
        let skew = number(series.value?.1) - wall_clock();
        let cause = format!(
            "its clock is about {} {} this machine's, so old samples would pass for new ones, or new ones be missed\n\
             Synchronize the two clocks.",
            span((skew.abs() / 60.0).round() * 60.0),
            if skew > 0.0 { "ahead of" } else { "behind" }
        );
        (skew.abs() >= MOST_SKEW).then(|| self.endpoint.failure(FailureKind::Other, &cause))
    }

    /// The bytes of label values that a query may list.
    pub fn room_for_lists(&self) -> usize {
        self.dialect.room_for_lists()
    }

    pub fn describe(&self) -> String {
        self.endpoint.describe()
    }

    /// The body of the answer to `/api/v1/CALL`, of at most `limit` bytes.
    ///
    /// A call that is refused as bad is tried again in a plainer dialect, which is kept if it helps.
    pub async fn call(
        &mut self,
        call: &str,
        parameters: &[(&str, String)],
        limit: usize,
    ) -> Result<Vec<u8>, Failure> {
        let query = parameters.iter().find(|(name, _)| *name == "query").map_or("", |(_, query)| query);
        let (mut dialect, mut first_failure) = (self.dialect, None);
        loop {
            let failure = match self.call_in(dialect, call, parameters, query, limit).await {
                Ok(body) => {
                    self.dialect = dialect;
                    return Ok(body);
                }
                Err(failure) => failure,
            };
            let status = match &failure.kind {
                FailureKind::Status { status, .. } => status.as_u16(),
                _ => 0,
            };
            let failure = self.explain(failure);
            if matches!(status, 400 | 413 | 414 | 422) {
                self.dialect.refused(query);
            }
            let is_bad = matches!(status, 400 | 501) && !failure.kind.is_too_much();
            match dialect.plainer(query, &failure.message).filter(|_| is_bad) {
                Some((plainer, true)) => (self.dialect, dialect, first_failure) = (plainer, plainer, None),
                Some((plainer, false)) => {
                    (dialect, first_failure) = (plainer, first_failure.or(Some(failure)))
                }
                None => return Err(first_failure.filter(|_| is_bad).unwrap_or(failure)),
            }
        }
    }

    async fn call_in(
        &mut self,
        dialect: Dialect,
        call: &str,
        parameters: &[(&str, String)],
        query: &str,
        limit: usize,
    ) -> Result<Vec<u8>, Failure> {
        let (mut bodies, mut room) = (Vec::new(), limit.min(limits::ANSWER_BYTES));
        for part in dialect.queries(query) {
            let own =
                parameters.iter().map(|(name, value)| (*name, if *name == "query" { &part } else { value }));
            let own: Vec<(&str, &String)> = own.collect();
            let build = |client: &reqwest::Client, mut url: url::Url| {
                url.set_path(&format!("{}/api/v1/{call}", url.path().trim_end_matches('/')));
                if own.iter().map(|(_, value)| value.len()).sum::<usize>() > LONGEST_GET {
                    client.post(url).query(dialect.extra_parameters()).form(&own)
                } else {
                    client.get(url).query(dialect.extra_parameters()).query(&own)
                }
            };
            let mut answer = Dated::default();
            self.endpoint.fetch(build, room, &mut answer).await?;
            self.skew = answer.skew.unwrap_or(0.0);
            room = room.saturating_sub(answer.body.len());
            bodies.push(answer.body);
        }
        if bodies.len() == 1 { Ok(bodies.remove(0)) } else { self.joined(&bodies) }
    }

    /// One body with the series and the warnings of several.
    fn joined(&self, bodies: &[Vec<u8>]) -> Result<Vec<u8>, Failure> {
        let (mut series, mut warnings) = (Vec::new(), Vec::new());
        for body in bodies {
            let answer = self.open::<Results<'_>>(body)?;
            series.extend(answer.data.result.into_iter().flatten().map(RawValue::get));
            warnings.extend(answer.warnings);
        }
        let (series, warnings) = (series.join(","), serde_json::json!(warnings));
        Ok(format!(r#"{{"status":"success","data":{{"result":[{series}]}},"warnings":{warnings}}}"#)
            .into_bytes())
    }

    /// Puts the server's own words in a failure, and tells a query that asks too much from other faults.
    fn explain(&self, failure: Failure) -> Failure {
        let FailureKind::Status { status, body, .. } = &failure.kind else { return failure };
        let cause = match serde_json::from_slice(body) {
            Ok(Complaint::Prometheus { error }) => error,
            Ok(Complaint::Google { error } | Complaint::Amazon(error)) => error.message,
            Err(_) => return failure,
        };
        let too_much = ["too many", "too much", "exceed", "timed out", "timeout", "limit"]
            .iter()
            .any(|sign| cause.contains(sign));
        let kind = if too_much && *status != StatusCode::TOO_MANY_REQUESTS {
            FailureKind::TooLarge
        } else {
            failure.kind.clone()
        };
        let advice = failure.message.find('\n').map_or("", |line| &failure.message[line..]);
        self.endpoint.failure(kind, &format!("HTTP {status}: {}{advice}", shortened(&cause)))
    }

    /// Parses a body. An answer that may be partial is refused, since what it lacks would read as no load.
    pub fn open<'a, T: Deserialize<'a>>(&self, body: &'a [u8]) -> Result<Answer<'a, T>, Failure> {
        let refuse = |kind, cause: &str| self.endpoint.failure(kind, cause);
        let answer: Envelope<'a, T> = serde_json::from_slice(body).map_err(|_| {
            login_page(body).map_or_else(|| self.malformed(), |cause| refuse(FailureKind::Other, &cause))
        })?;
        let warnings = answer.warnings.unwrap_or_default();
        if answer.status != "success" {
            let cause = shortened(answer.error.as_deref().unwrap_or("the query failed"));
            return Err(refuse(FailureKind::Other, &cause));
        }
        if answer.is_partial {
            let cause = "the answer is partial, and is not used: a storage node is missing";
            return Err(refuse(FailureKind::Incomplete, cause));
        }
        if let Some(warning) =
            warnings.iter().find(|warning| !HARMLESS.iter().any(|text| warning.contains(text)))
        {
            let cause = format!("the answer may be partial, and is not used: {}", shortened(warning));
            return Err(refuse(FailureKind::Incomplete, &cause));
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
