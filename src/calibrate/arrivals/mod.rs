//! Fits a Markov-modulated Poisson process to counts of requests.
//!
//! The likelihood is that of the counts themselves, with switches inside an interval allowed for ([`interval`]),
//! and is raised by expectation maximization ([`chain`]). States are added while the Bayesian information
//! criterion improves ([`search`]). Where the trend is kept, the result is then checked against a queue ([`replay`]).
//!
//! Stays shorter than a quarter of an interval cannot be told apart, and come out as stays of about that length.
//! Traffic that is more regular than Poisson gets one state, as does traffic that varies by less than about 3%.

mod chain;
mod dispersion;
mod interval;
mod replay;
mod search;
mod series;
#[cfg(test)]
mod tests;
mod trend;

use serde::{Deserialize, Serialize};

pub use dispersion::{Scale, dispersion};
pub use series::{MOST_COUNTS, count_times};

use crate::queueing::Mmpp;
use chain::Chain;
use series::Series;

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
    /// States are in order of rising rate. Its mean rate is that of the counts.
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

/// Fits counts that are in time order. From a previous fit, the number of states changes by at most one.
pub fn fit(counts: &[Count], previous: Option<&ArrivalFit>, trend: Trend) -> Result<ArrivalFit, NoCounts> {
    let series = Series::new(counts, trend).ok_or(NoCounts)?;
    let poisson = ArrivalFit::poisson(series.mean_rate, series.resolution);
    if series.looks_poisson {
        return Ok(poisson);
    }
    let start = previous.and_then(|previous| Chain::of(&previous.mmpp, series.resolution));
    let Some(mmpp) =
        search::best_chain(&series.observations(), start).and_then(|chain| chain.to_mmpp(&series))
    else {
        return Ok(poisson);
    };
    Ok(ArrivalFit {
        mmpp: if trend == Trend::Keep { replay::corrected(mmpp, &series) } else { mmpp },
        ..poisson
    })
}
