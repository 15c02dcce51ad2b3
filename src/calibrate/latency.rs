//! Each class's delay outside the modelled resources, and the variability of its service and delay.
//!
//! The delay is what is left of the mean response time after the time at the resources. Variability
//! comes from a histogram where its buckets are fine enough. Otherwise two upper limits stand in for
//! it: the scatter of the mean response time from sample to sample, and the noise in the utilization.
//! With no response times at all, there is no delay and the second limit alone applies.

use serde::{Deserialize, Serialize};

use super::demand::Demands;
use super::period::{Order, Period};
use super::{queue, stats};
use crate::queueing::Discipline;
use crate::window::{Histogram, Name};

/// Above this utilization, queueing hides everything else in a response time.
const CALM: f64 = 0.8;
/// The latest calm periods that a delay is taken from.
const RECENT_PERIODS: usize = 24;
/// No real request's cost is constant.
const LEAST_SCV: f64 = 0.02;
const MOST_SCV: f64 = 16.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub class: Name,
    pub delay: f64,
    pub delay_scv: f64,
    pub scv: f64,
}

/// What the shapes are learned from.
pub struct Evidence<'a> {
    pub fits: &'a [Demands],
    /// Long enough to have a steady utilization each.
    pub periods: &'a [Period],
    /// As short as the regression's blocks.
    pub short_periods: &'a [Period],
    /// By class.
    pub histograms: &'a [Option<Histogram>],
    pub bursty: bool,
}

/// A period with each class's expected time at the resources.
struct Expected<'a> {
    period: &'a Period,
    times: Vec<f64>,
}

impl Evidence<'_> {
    /// A class keeps its `last` shape while there is no calm period to learn from.
    pub fn shapes(&self, classes: &[Name], last: &[Shape]) -> Vec<Shape> {
        let calm: Vec<Expected> = (self.periods.iter().filter(|period| period.busiest() < CALM))
            .map(|period| Expected {
                period,
                times: period.residence(self.fits, Order::AsFitted, |state| state.measured),
            })
            .collect();
        let usual_load =
            stats::median(self.short_periods.iter().map(predicted_load)).unwrap_or(0.0).min(CALM);
        let quiet: Vec<Expected> =
            (self.short_periods.iter().filter(|period| predicted_load(period) <= usual_load))
                .map(|period| Expected {
                    period,
                    times: period.residence(self.fits, Order::AsFitted, |state| state.predicted),
                })
                .collect();
        let rates: Vec<f64> = (0..classes.len())
            .map(|c| stats::mean(self.periods.iter().map(|period| period.rates[c])).unwrap_or(0.0))
            .collect();
        let waits = if self.bursty { self.wait_factor(&calm, classes.len()) } else { 1.0 };
        let shape = |(class, name): (usize, &Name)| match last.iter().find(|shape| shape.class == *name) {
            Some(shape) if calm.len() < 3 => shape.clone(),
            _ => self.shape(class, name, &rates, self.delay(class, &calm, waits), &calm, &quiet),
        };
        classes.iter().enumerate().map(shape).collect()
    }

    fn demand(&self, class: usize) -> f64 {
        self.fits.iter().map(|fit| fit.values[class]).sum()
    }

    /// How many times longer than under Poisson arrivals every class waits. The model's bursts will
    /// produce that wait, so it must not be counted as a delay too.
    fn wait_factor(&self, calm: &[Expected], classes: usize) -> f64 {
        let of_class = |class: usize| {
            let timed = || calm.iter().filter(move |each| each.period.timed[class] > 0.0);
            let service = |each: &Expected| each.period.timed[class] * self.demand(class);
            let waited: f64 = timed().map(|each| each.period.seconds[class] - service(each)).sum();
            let expected: f64 =
                timed().map(|each| each.period.timed[class] * each.times[class] - service(each)).sum();
            (expected > 0.0 && timed().map(|each| each.period.timed[class]).sum::<f64>() >= 100.0)
                .then(|| waited / expected)
        };
        (0..classes).filter_map(of_class).reduce(f64::min).map_or(1.0, |factor| factor.clamp(1.0, 4.0))
    }

    fn delay(&self, class: usize, calm: &[Expected], waits: f64) -> f64 {
        let demand = self.demand(class);
        let left = |each: &Expected| {
            Some((each.period.latency(class)?, demand + waits * (each.times[class] - demand)))
        };
        let recent: Vec<(f64, f64)> = calm.iter().rev().filter_map(left).take(RECENT_PERIODS).collect();
        let Some(delay) = stats::median(recent.iter().map(|(seen, expected)| seen - expected)) else {
            return 0.0;
        };
        let scatter = stats::robust_deviation(recent.iter().map(|(seen, expected)| seen - expected - delay))
            .unwrap_or(0.0);
        let expected = stats::mean(recent.iter().map(|(_, expected)| *expected)).unwrap_or(0.0);
        let doubt =
            (2.5 * scatter / (recent.len() as f64).sqrt()).hypot(0.05 * expected + 0.1 * (expected - demand));
        // Shrinks a doubtful delay to nothing, and leaves a plain one as it is.
        if delay > doubt { delay - doubt * doubt / delay } else { 0.0 }
    }

    fn shape(
        &self,
        class: usize,
        name: &Name,
        rates: &[f64],
        delay: f64,
        calm: &[Expected],
        quiet: &[Expected],
    ) -> Shape {
        let mut shape = Shape { class: name.clone(), delay, delay_scv: 0.25, scv: 1.0 };
        let main =
            self.fits.iter().enumerate().max_by(|a, b| a.1.values[class].total_cmp(&b.1.values[class]));
        let Some((place, fit)) = main else { return shape };
        let spread_over = |periods: &[Expected]| {
            let mean = |of: &dyn Fn(&Expected) -> f64| {
                stats::weighted_mean(periods.iter().map(|each| (of(each), each.period.timed[class])))
            };
            let stretch = mean(&|each| {
                let state = each.period.states[place];
                queue::stretch(state.servers, state.measured) / queue::stretch(state.servers, 0.0)
            })?;
            let observed = mean(&|each| each.period.latency(class).unwrap_or(0.0))?;
            Some(Spread::of(fit, class, rates, stretch, (observed - delay).max(0.0)))
        };
        let from_histogram = self.histograms[class].as_ref().and_then(histogram_scv).zip(spread_over(calm));
        let from_histogram =
            from_histogram.map(|(scv, spread)| (scv * (spread.mean + delay).powi(2), spread));
        let from_means = variance_from_means(class, quiet).zip(spread_over(quiet));

        let service_scv = |seen: Option<(f64, Spread)>| {
            seen.and_then(|(variance, spread)| spread.service_scv(variance, delay))
        };
        let squares: f64 = rates.iter().zip(&fit.values).map(|(rate, demand)| rate * demand * demand).sum();
        let share_of_noise = rates[class] * fit.values[class].powi(2) / squares.max(1e-300);
        let by_work = fit.scv_limit.map_or(f64::INFINITY, |limit| {
            if share_of_noise > 0.3 { limit } else { limit / share_of_noise.max(1e-9) }
        });
        let limit = by_work.min(service_scv(from_means).unwrap_or(f64::INFINITY));
        // Under heavy traffic, chance averages out within a sample and other noise passes for it.
        let duration = self.short_periods.last().map_or(1.0, |period| period.duration);
        let chance_shows =
            share_of_noise > 0.3 && (squares / duration).sqrt() > 0.04 * stats::dot(rates, &fit.values);
        let scv = match service_scv(from_histogram) {
            Some(scv) => scv.min(1.2 * limit + 0.05),
            None if chance_shows && limit.is_finite() => limit.min(6.0),
            None => limit.min(1.0),
        };
        shape.scv = scv.clamp(LEAST_SCV, MOST_SCV);

        let of_delay = |(variance, spread): (f64, Spread)| {
            ((variance - spread.variance(shape.scv)) / (delay * delay)).max(0.0)
        };
        if delay > 0.0 {
            let by_means = from_means.map(of_delay);
            let by_histogram =
                from_histogram.map(of_delay).map(|scv| scv.min(1.2 * by_means.unwrap_or(f64::INFINITY)));
            shape.delay_scv = by_histogram
                .or(by_means.map(|scv| scv.min(1.0)))
                .map_or(shape.delay_scv, |scv| scv.min(MOST_SCV));
        }
        shape
    }
}

fn predicted_load(period: &Period) -> f64 {
    period.states.iter().map(|state| state.predicted).fold(0.0, f64::max)
}

/// How the variance of a class's time at a resource depends on that of its service: linearly.
#[derive(Debug, Clone, Copy)]
struct Spread {
    mean: f64,
    at_constant_service: f64,
    per_scv: f64,
}

impl Spread {
    fn of(fit: &Demands, class: usize, rates: &[f64], stretch: f64, mean: f64) -> Self {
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
                    .max(1e-300)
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
        let length = fit.values[class] / queue::typical_demand(rates, &fit.values).max(1e-300);
        let of_slowdown = waiting / (1.0 + 0.3 * length);
        Self {
            mean,
            at_constant_service: of_slowdown * mean * mean,
            per_scv: (1.0 + of_slowdown) * mean * mean,
        }
    }

    fn variance(self, scv: f64) -> f64 {
        self.at_constant_service + scv * self.per_scv
    }

    /// `None` where the delay or the wait is so much of the response time that service hardly shows.
    fn service_scv(self, variance: f64, delay: f64) -> Option<f64> {
        let shows = delay < 0.5 * self.mean && self.per_scv > self.at_constant_service;
        shows.then(|| ((variance - self.at_constant_service) / self.per_scv).max(0.0))
    }
}

/// The variance of one response time, if the means of successive periods differ only by the chance of
/// independent requests. They also differ by the state of the queue, so this is an upper limit.
fn variance_from_means(class: usize, periods: &[Expected]) -> Option<f64> {
    let timed: Vec<(f64, f64)> = periods
        .iter()
        .filter_map(|each| Some((each.period.latency(class)?, each.period.timed[class].max(1.0))))
        .collect();
    let squares = timed
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).powi(2) / (pair[0].1.recip() + pair[1].1.recip()));
    stats::mean(squares)
        .filter(|_| timed.len() >= 10)
        .map(|variance| variance * (1.0 + 4.0 / timed.len() as f64))
}

/// The squared coefficient of variation of a histogram's times. `None` where the buckets hide it.
fn histogram_scv(histogram: &Histogram) -> Option<f64> {
    let total = histogram.total();
    let in_first = histogram.finite_buckets().find(|bucket| bucket.high > 0.0)?.count;
    if total < 50.0 || in_first > 0.6 * total || *histogram.counts.last()? > 0.03 * total {
        return None;
    }
    // Within a bucket the share still waiting falls exponentially, which is exact for exponential times.
    let (mut waiting, mut mean, mut square, mut scale) = (total, 0.0, 0.0, 0.0);
    for bucket in histogram.finite_buckets().filter(|bucket| bucket.count > 0.0) {
        let (width, left) = (bucket.high - bucket.low, (waiting - bucket.count).max(0.0));
        let decay = (waiting / left.max(0.05 * waiting)).ln().max(1e-3);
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
