//! Each class's delay outside the modelled resources: the median of what they leave of its mean response time.
//!
//! `delay = median_t (R_t − residence_t)`, shrunk towards zero by the non-negative garrote (Breiman, 1995), which sets a
//! doubtful delay to nothing and leaves a plain one as it is. A timer that misses the queue makes the delay too small.

use super::period::Expected;
use crate::stats;

/// The latest calm periods that a delay is taken from, so that it follows a neighbour that slows down.
const RECENT_PERIODS: usize = 24;
/// Two standard errors of a median, in those of a mean.
const MEDIAN_ERRORS: f64 = 2.5;
/// The expected time at the resources is good to the first share of itself, and the second share of its waiting.
const MODEL_ERROR: (f64, f64) = (0.05, 0.1);
/// A class needs this many requests to show how much bursts add to its wait, and they add at most this factor.
const ENOUGH_REQUESTS: f64 = 100.0;
const MOST_WAIT_FACTOR: f64 = 4.0;

/// How many times longer than under Poisson arrivals every class waits, given their total `demands`. The model's bursts
/// will produce that wait, so it must not be counted as a delay too.
pub fn wait_factor(calm: &[Expected], demands: &[f64]) -> f64 {
    let of_class = |(class, demand): (usize, &f64)| {
        let total = |of: &dyn Fn(&Expected) -> f64| {
            calm.iter().map(|each| each.period.timed_requests(class) * of(each)).sum::<f64>()
        };
        let waited = total(&|each| each.period.latency(class).unwrap_or(0.0) - demand);
        let expected = total(&|each| each.times[class] - demand);
        (expected > 0.0 && total(&|_| 1.0) >= ENOUGH_REQUESTS).then(|| waited / expected)
    };
    demands
        .iter()
        .enumerate()
        .filter_map(of_class)
        .reduce(f64::min)
        .map_or(1.0, |factor| factor.clamp(1.0, MOST_WAIT_FACTOR))
}

/// The delay of a class with this total `demand`, where waits are `wait_factor` times those expected.
pub fn delay(class: usize, demand: f64, calm: &[Expected], wait_factor: f64) -> f64 {
    let times = |each: &Expected| {
        Some((each.period.latency(class)?, demand + wait_factor * (each.times[class] - demand)))
    };
    let recent: Vec<(f64, f64)> = calm.iter().rev().filter_map(times).take(RECENT_PERIODS).collect();
    let left = || recent.iter().map(|(seen, expected)| seen - expected);
    let Some(delay) = stats::median(left()) else { return 0.0 };
    let scatter = stats::robust_deviation(left().map(|left| left - delay)).unwrap_or(0.0);
    let expected = stats::mean(recent.iter().map(|(_, expected)| *expected)).unwrap_or(0.0);
    let of_model = MODEL_ERROR.0 * expected + MODEL_ERROR.1 * (expected - demand);
    let doubt = (MEDIAN_ERRORS * scatter / (recent.len() as f64).sqrt()).hypot(of_model);
    if delay > doubt { delay - doubt * doubt / delay } else { 0.0 }
}
