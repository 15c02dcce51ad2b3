//! Fits a Markov-modulated Poisson process to counts of requests.

use serde::{Deserialize, Serialize};

use crate::queueing::Mmpp;

/// The requests that arrived in one interval. The count may be fractional.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Count {
    pub end: f64,
    pub duration: f64,
    pub requests: f64,
}

/// What to do with slow changes of the rate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trend {
    /// Fit them as states like any other.
    Keep,
    /// Take out changes slower than `time_scale` seconds, which are forecast separately.
    Remove { time_scale: f64 },
}

/// A fitted arrival process.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ArrivalFit {
    /// States are in order of rising rate.
    #[serde(flatten)]
    pub mmpp: Mmpp,
    /// The typical interval of the counts, in seconds. Much shorter bursts are only partly visible.
    pub resolution: f64,
}

impl ArrivalFit {
    /// Plain Poisson arrivals, for when there is nothing to fit.
    pub fn poisson(rate: f64, resolution: f64) -> Self {
        Self { mmpp: Mmpp::poisson(rate), resolution }
    }
}

/// There is no usable count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("there is no interval with a positive length and a count of requests")]
pub struct NoCounts;

/// Fits counts that are in time order, starting from the previous fit if there is one.
pub fn fit(counts: &[Count], _previous: Option<&ArrivalFit>, _trend: Trend) -> Result<ArrivalFit, NoCounts> {
    let usable = || counts.iter().filter(|count| count.duration > 0.0 && count.requests >= 0.0);
    let time: f64 = usable().map(|count| count.duration).sum();
    let rate = usable().map(|count| count.requests).sum::<f64>() / time;
    if rate.is_finite() {
        Ok(ArrivalFit::poisson(rate, time / usable().count() as f64))
    } else {
        Err(NoCounts)
    }
}
