//! Fits a Markov-modulated Poisson process to counts of requests.
//!
//! A hidden Markov chain s(t) has the generator Q, and `count_k ~ Poisson(∫ λ_s(t) dt)` over interval k.
//!
//! The likelihood is that of the counts themselves, with switches inside an interval allowed for ([`interval`]),
//! and is raised by the Baum–Welch algorithm ([`chain`]; Rabiner, 1989). States are added while the Bayesian information
//! criterion improves ([`search`]). Where the trend is kept, the result is then checked against a queue ([`replay`]).
//!
//! Stays shorter than a quarter of an interval cannot be told apart, and come out as stays of about that length.
//! Traffic that is more regular than Poisson gets one state, as does traffic that varies by less than about 3%.

mod chain;
mod count;
mod dispersion;
mod interval;
mod replay;
mod search;
mod series;
#[cfg(test)]
mod tests;
mod trend;

use serde::{Deserialize, Serialize};

pub use count::{Count, Trend};
pub use dispersion::{Scale, dispersion};
pub use series::{MOST_COUNTS, count_times};

use crate::queueing::Mmpp;
use chain::Chain;
use series::Series;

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
