//! The variability of service, by the method of moments on response times.
//!
//! The variance of a class's time at a resource is linear in the squared coefficient of variation (scv) of its service:
//! by Takács's formula in a first-come queue, and by the geometric number that a request finds under sharing. The observed
//! variance comes from a histogram, or from the scatter of mean response times. Bursts add to it, and pass for variability.

use super::period::Expected;
use crate::calibrate::data::queue;
use crate::calibrate::demand::Demands;
use crate::queueing::Discipline;
use crate::stats::{self, TINY};
use crate::window::Histogram;

/// How fast the variance of a slowdown falls with a request's length, in typical demands. Matched to simulations.
const AVERAGING: f64 = 0.3;
/// The scatter of means needs this many periods, and is raised by this many parts in their number to stay an upper limit.
const LEAST_PERIODS: usize = 10;
const FEW_PERIODS: f64 = 4.0;
/// A histogram needs this many requests, and no more than these shares of them in its open-ended buckets.
const LEAST_REQUESTS: f64 = 50.0;
const MOST_IN_FIRST: f64 = 0.6;
const MOST_IN_LAST: f64 = 0.03;
/// Over one bucket, the share still waiting falls by at least the first logarithm, and to at least the second part.
const DECAY: (f64, f64) = (1e-3, 0.05);

/// How the variance of a class's time at a resource depends on that of its service: linearly.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    pub mean: f64,
    at_constant_service: f64,
    per_scv: f64,
}

impl Spread {
    pub fn of(fit: &Demands, class: usize, rates: &[f64], stretch: f64, mean: f64) -> Self {
        let waiting = 1.0 - stretch.recip();
        if fit.discipline == Discipline::Fcfs {
            // Takács's formula for the variance of the wait. It varies with this class's service as far as
            // this class is the one that is waited for.
            let (demand, wait) = (fit.values[class], (mean - fit.values[class]).max(0.0));
            let moment = |power: i32| {
                rates
                    .iter()
                    .zip(&fit.values)
                    .map(|(rate, demand)| rate * demand.powi(power))
                    .sum::<f64>()
                    .max(TINY)
            };
            let (of_all, own_share) =
                (2.0 / 3.0 * wait * moment(3) / moment(2), rates[class] * demand.powi(3) / moment(3));
            return Self {
                mean,
                at_constant_service: wait * wait + of_all * (3.0 - 2.0 * own_share),
                per_scv: demand * demand + 2.0 * of_all * own_share,
            };
        }
        // A short request is slowed by the geometric number that it finds; a long one sees an average.
        let length = fit.values[class] / queue::typical_demand(rates, &fit.values).max(TINY);
        let of_slowdown = waiting / (1.0 + AVERAGING * length);
        Self {
            mean,
            at_constant_service: of_slowdown * mean * mean,
            per_scv: (1.0 + of_slowdown) * mean * mean,
        }
    }

    pub fn variance(self, scv: f64) -> f64 {
        self.at_constant_service + scv * self.per_scv
    }

    /// `None` where the delay or the wait is so much of the response time that service hardly shows.
    pub fn service_scv(self, variance: f64, delay: f64) -> Option<f64> {
        let shows = 2.0 * delay < self.mean && self.per_scv > self.at_constant_service;
        shows.then(|| ((variance - self.at_constant_service) / self.per_scv).max(0.0))
    }
}

/// The variance of one response time, if the means of successive periods differ only by the chance of
/// independent requests. They also differ by the state of the queue, so this is an upper limit.
pub fn variance_from_means(class: usize, periods: &[Expected]) -> Option<f64> {
    let timed: Vec<(f64, f64)> = periods
        .iter()
        .filter_map(|each| Some((each.period.latency(class)?, each.period.timed_requests(class).max(1.0))))
        .collect();
    let squares = timed
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).powi(2) / (pair[0].1.recip() + pair[1].1.recip()));
    stats::mean(squares)
        .filter(|_| timed.len() >= LEAST_PERIODS)
        .map(|variance| variance * (1.0 + FEW_PERIODS / timed.len() as f64))
}

/// The squared coefficient of variation of a histogram's times. `None` where the buckets hide it.
pub fn histogram_scv(histogram: &Histogram) -> Option<f64> {
    let total = histogram.total();
    let in_first = histogram.finite_buckets().find(|bucket| bucket.high > 0.0)?.count;
    if total < LEAST_REQUESTS
        || in_first > MOST_IN_FIRST * total
        || *histogram.counts.last()? > MOST_IN_LAST * total
    {
        return None;
    }
    // Within a bucket the share still waiting falls exponentially, which is exact for exponential times.
    let (mut waiting, mut mean, mut square, mut scale) = (total, 0.0, 0.0, 0.0);
    for bucket in histogram.finite_buckets().filter(|bucket| bucket.count > 0.0) {
        let (width, left) = (bucket.high - bucket.low, (waiting - bucket.count).max(0.0));
        let decay = (waiting / left.max(DECAY.1 * waiting)).ln().max(DECAY.0);
        let edge = decay.exp_m1().recip();
        let (first, second) = (decay.recip() - edge, 2.0 / decay.powi(2) - (1.0 + 2.0 / decay) * edge);
        mean += bucket.count * (bucket.low + width * first);
        square +=
            bucket.count * (bucket.low.powi(2) + 2.0 * bucket.low * width * first + width * width * second);
        (waiting, scale) = (left, width / decay);
    }
    let last = histogram.bounds.last()?;
    let scale = scale.min(*last);
    mean += waiting * (last + scale);
    square += waiting * ((last + scale).powi(2) + scale * scale);
    Some(square * total / (mean * mean) - 1.0).filter(|scv| scv.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exponential(mean: f64, bounds: &[f64]) -> Histogram {
        let above: Vec<f64> =
            [1.0].into_iter().chain(bounds.iter().map(|bound| (-bound / mean).exp())).chain([0.0]).collect();
        Histogram {
            bounds: bounds.into(),
            counts: above.windows(2).map(|pair| 1e4 * (pair[0] - pair[1])).collect(),
        }
    }

    #[test]
    fn ordinary_buckets_give_the_variability_of_exponential_times() {
        let scv =
            histogram_scv(&exponential(0.08, &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0])).unwrap();
        assert!((scv - 1.0).abs() < 0.05, "{scv}");
    }

    #[test]
    fn buckets_that_hold_nearly_everything_in_one_end_say_nothing() {
        assert_eq!(histogram_scv(&exponential(0.01, &[0.1, 0.5, 1.0])), None);
        assert_eq!(histogram_scv(&exponential(5.0, &[0.1, 0.5, 1.0])), None);
    }
}
