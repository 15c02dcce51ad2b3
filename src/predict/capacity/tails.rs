//! The share of requests that take longer than a given time, from the model that gives the percentiles.

use serde::Serialize;

use super::operating_point::OperatingPoint;
use crate::calibrate::Assume;

const POINTS: usize = 40;
/// A curve ends at this percentile.
const LAST: f64 = 0.999;

/// Empty where the response times are unbounded or unknown.
#[derive(Debug, Clone, Default, Serialize)]
pub struct ResponseTail {
    pub times: Vec<f64>,
    pub exceeds: Vec<f64>,
}

/// For all requests, then for each class.
pub fn response_tails(now: &OperatingPoint) -> Vec<ResponseTail> {
    let responses = now.responses(Assume::Best);
    let tail = |class: Option<usize>| {
        let end = Some(responses.percentile(class, LAST)).filter(|end| end.is_normal())?;
        // Most requests lie in the first part, so the points are closer there.
        let times: Vec<f64> =
            (0..=POINTS).map(|point| end * (point as f64 / POINTS as f64).powi(2)).collect();
        Some(ResponseTail { exceeds: times.iter().map(|&time| responses.late(class, time)).collect(), times })
    };
    [None]
        .into_iter()
        .chain((0..now.rates.len()).map(Some))
        .map(|class| tail(class).unwrap_or_default())
        .collect()
}
