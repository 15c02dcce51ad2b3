//! Whether a resource shares its servers or serves in order, by a likelihood-ratio test on how response times rise.
//!
//! In one line every class's response time rises alike with load, `rise_c = a`. On a shared server each rises in proportion
//! to its demand, `rise_c = a D_c`. It cannot tell the two apart where all demands are alike, and then it matters little.

use super::hypotheses::{Average, Hypothesis};
use super::response_times::{Measured, ResponseTimes};
use crate::queueing::Discipline;
use crate::stats::{self, TINY};

/// Neither form holds better than this share of a rise, or than this share of the largest.
const CLOSENESS: (f64, f64) = (0.15, 0.02);
/// One class counts for at most five deviations, so that a wait elsewhere does not decide.
const MOST_MISFIT: f64 = 25.0;
/// The difference in chi-square that decides: three deviations.
const DECISIVE: f64 = 9.0;
/// Without that, the probabilities of one line above and below which the mean response times decide.
const SURELY: f64 = 0.9;
const SURELY_NOT: f64 = 0.05;

/// `None` where neither shows.
pub fn discipline(times: &ResponseTimes, average: &Average) -> Option<Discipline> {
    let classes = times.classes.iter().zip(&average.posterior.mean);
    let rises: Vec<(Measured, f64)> =
        classes.filter_map(|(class, &demand)| Some((class.as_ref()?.rise?, demand))).collect();
    let largest = rises.iter().map(|(rise, _)| rise.value - rise.error).fold(0.0, f64::max);
    let weight = |rise: &Measured| {
        (rise.error.powi(2) + (CLOSENESS.0 * rise.value).powi(2) + (CLOSENESS.1 * largest).powi(2)).recip()
    };
    let misfit = |size: fn(f64) -> f64| {
        let scaled = rises
            .iter()
            .map(|(rise, demand)| (rise.value / size(*demand), weight(rise) * size(*demand).powi(2)));
        let factor = stats::weighted_mean(scaled).unwrap_or(0.0);
        let each =
            rises.iter().map(|(rise, demand)| weight(rise) * (rise.value - factor * size(*demand)).powi(2));
        each.map(|misfit| misfit.min(MOST_MISFIT)).sum::<f64>()
    };
    let for_one_line = misfit(|demand| demand.max(TINY)) - misfit(|_| 1.0);
    match average.hypothesis {
        _ if largest > 0.0 && for_one_line > DECISIVE => Some(Discipline::Fcfs),
        _ if largest > 0.0 && for_one_line < -DECISIVE => Some(Discipline::Ps),
        _ if average.queued > SURELY => Some(Discipline::Fcfs),
        Some(Hypothesis::Shared | Hypothesis::Proportional)
            if average.queued < SURELY_NOT && average.agreeing > 1 =>
        {
            Some(Discipline::Ps)
        }
        _ => None,
    }
}
