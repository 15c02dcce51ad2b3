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

/// Fewer rises than this, in all the counts, are shifts of level and not bursts.
const LEAST_BURSTS: f64 = 2.5;
/// The intervals that say which level is the present one.
const LATEST_INTERVALS: usize = 8;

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
        mmpp: if trend == Trend::Keep { replay::corrected(mmpp, &series) } else { recurring(mmpp, &series) },
        ..poisson
    })
}

/// The states that the process keeps returning to. Where it has hardly ever crossed between its lower and its higher
/// states, those are two levels, such as an outage and the return from it, and only the present level's states are kept.
fn recurring(mmpp: Mmpp, series: &Series) -> Mmpp {
    let (rates, generator, shares) = (mmpp.rates(), mmpp.generator(), mmpp.stationary());
    let span: f64 = series.points.iter().map(|point| point.count.duration).sum();
    let rises = |cut: usize| {
        (0..cut).map(|from| shares[from] * generator[from][cut..].iter().sum::<f64>()).sum::<f64>() * span
    };
    let Some(cut) = (1..rates.len()).find(|&cut| rises(cut) < LEAST_BURSTS) else { return mmpp };
    let latest = || series.points.iter().rev().take(LATEST_INTERVALS);
    let level = latest().map(|point| point.count.requests).sum::<f64>()
        / latest().map(|point| point.expected).sum::<f64>();
    let kept =
        if 2.0 * level * series.mean_rate < rates[cut - 1] + rates[cut] { 0..cut } else { cut..rates.len() };
    let row = |from: usize| {
        let mut row = generator[from][kept.clone()].to_vec();
        row[from - kept.start] -= row.iter().sum::<f64>();
        row
    };
    let level = Mmpp::new(rates[kept.clone()].to_vec(), kept.clone().map(row).collect())
        .ok()
        .filter(|level| level.mean_rate() > 0.0);
    level.map_or_else(
        || Mmpp::poisson(series.mean_rate),
        |level| recurring(level.with_mean_rate(series.mean_rate), series),
    )
}
