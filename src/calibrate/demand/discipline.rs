//! Whether a resource shares its servers or serves in order, by a likelihood-ratio test on how response times rise.
//!
//! In one line every class's response time rises alike with load, `rise_c = a`. On a shared server each rises in proportion
//! to its demand, `rise_c = a D_c`. It cannot tell the two apart where all demands are alike, and then it matters little.
//! Timers that show no queue at all, where the load must cause one, are an event loop's, which serves in order.
//!
//! A runtime that shares by time slices lies between the two: a cheap request waits for a slice of each other request.

use super::hypotheses::{Average, Hypothesis, QUEUE_SHOWS};
use super::prior::OUTSIDE_THE_TIMER;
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

/// Runtimes such as Go's and Python's switch every 5 to 10 ms. The kernel lets a task that wakes up run after a millisecond or two.
const RUNTIME_SLICE: f64 = 0.01;
const KERNEL_SLICE: f64 = 0.0015;
/// A cheap class whose response time is below this share of what sharing explains is timed only once it runs.
const MISSES_THE_QUEUE: f64 = 0.75;

/// The length of a time slice: 0 where the response times are those of ideal sharing. `None` where no queue could show.
pub fn time_slice(times: &ResponseTimes, average: &Average) -> Option<f64> {
    (times.stretch >= QUEUE_SHOWS).then_some(())?;
    let timed = times
        .classes
        .iter()
        .zip(&average.posterior.mean)
        .filter_map(|(class, &demand)| Some((class.as_ref()?, demand)));
    let (cheapest, demand) = timed.clone().min_by(|a, b| a.1.total_cmp(&b.1))?;
    let is_ideal = matches!(average.hypothesis, Some(Hypothesis::Shared | Hypothesis::Proportional))
        && average.agreeing == timed.count();
    let steepest = times
        .classes
        .iter()
        .flatten()
        .filter_map(|class| Some((class.rise?.value - class.rise?.error) / class.mean))
        .fold(0.0, f64::max);
    let stays_flat =
        cheapest.rise.is_some_and(|rise| 2.0 * (rise.value + rise.error) < steepest * cheapest.mean);
    Some(match () {
        () if cheapest.if_shared.value < MISSES_THE_QUEUE * demand
            || (stays_flat && 2.0 * cheapest.mean < RUNTIME_SLICE) =>
        {
            RUNTIME_SLICE
        }
        () if is_ideal && cheapest.if_shared.error.hypot(OUTSIDE_THE_TIMER) < CLOSENESS.0 * demand => 0.0,
        () => KERNEL_SLICE,
    })
}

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
