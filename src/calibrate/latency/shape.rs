//! Each class's [delay](super::delay), and the [variability](super::variability) of its service and of that delay.
//!
//! Variability comes from a histogram where its buckets are fine enough. Otherwise two upper limits stand in for it: the
//! scatter of the mean response time from sample to sample, and the noise in the utilization. With no response times at
//! all, there is no delay and the second limit alone applies.

use serde::{Deserialize, Serialize};

use super::delay::{delay, wait_factor};
use super::period::{Expected, Period, State, total_demands};
use super::variability::{Spread, histogram_scv, variance_from_means};
use crate::calibrate::data::{Block, queue};
use crate::calibrate::demand::Demands;
use crate::stats::{self, TINY};
use crate::window::{CALM, Histogram, Name};

/// With fewer calm periods, a class keeps its last shape.
const LEAST_PERIODS: usize = 3;
/// No real request's cost is constant, and the solver's approximations are untested beyond the second.
const LEAST_SCV: f64 = 0.02;
const MOST_SCV: f64 = 16.0;
/// The most that an upper limit is taken for the value itself.
const MOST_SCV_FROM_LIMITS: f64 = 6.0;
/// The factor by which `1 + scv` may be off. A second moment rests on the few longest requests.
const MOMENT_ERROR: f64 = 1.4;
/// Where no histogram shows it, the scv is anything from that of a fixed piece of work to that of a cache's hits and misses.
const USUAL_SCVS: (f64, f64) = (0.25, 3.0);
/// The scv of a delay that nothing shows: that of a call to another service, which is fairly regular.
const DELAY_SCV: f64 = 0.25;
/// The factor and the margin by which a histogram's scv may exceed an upper limit, which has its own error.
const SLACK: (f64, f64) = (1.2, 0.05);
/// A class with this share of `Σ λD²` sets the noise in the work.
const DOMINANT: f64 = 0.3;
/// Chance must move a period's work by this share of it, or other noise passes for it.
const CHANCE_SHOWS: f64 = 0.04;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub class: Name,
    pub delay: f64,
    pub delay_scv: f64,
    pub scv: f64,
    /// The least and the most that `scv` may be.
    #[serde(default)]
    pub scv_range: Option<(f64, f64)>,
}

/// What the shapes are learned from.
pub struct Observed<'a> {
    pub fits: &'a [Demands],
    /// Long enough to have a steady utilization each.
    pub periods: &'a [Period],
    /// As short as the regression's blocks.
    pub short_periods: &'a [Period],
    /// By class.
    pub histograms: &'a [Option<Histogram>],
    pub bursty: bool,
}

impl Observed<'_> {
    /// A class keeps its `last` shape while there is no calm period to learn from.
    pub fn shapes(&self, classes: &[Name], last: &[Shape]) -> Vec<Shape> {
        let calm = self.periods.iter().filter(|period| period.busiest() < CALM);
        let calm: Vec<Expected> =
            calm.map(|period| Expected::of(period, self.fits, State::utilization)).collect();
        let load = |period: &Period| period.usage.iter().map(|state| state.predicted).fold(0.0, f64::max);
        let usual_load = stats::median(self.short_periods.iter().map(load)).unwrap_or(0.0).min(CALM);
        let quiet = self.short_periods.iter().filter(|period| load(period) <= usual_load);
        let quiet: Vec<Expected> =
            quiet.map(|period| Expected::of(period, self.fits, |state| state.predicted)).collect();
        let rates = Block::mean_rates(self.periods, classes.len());
        let demands: Vec<f64> = total_demands(self.fits, classes.len());
        let waits = if self.bursty { wait_factor(&calm, &demands) } else { 1.0 };
        let shape = |(class, name): (usize, &Name)| match last.iter().find(|shape| shape.class == *name) {
            Some(shape) if calm.len() < LEAST_PERIODS => shape.clone(),
            _ => self.shape(class, name, &rates, delay(class, demands[class], &calm, waits), &calm, &quiet),
        };
        classes.iter().enumerate().map(shape).collect()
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
        let mut shape = Shape { class: name.clone(), delay, delay_scv: DELAY_SCV, scv: 1.0, scv_range: None };
        let main = self
            .fits
            .iter()
            .enumerate()
            .filter(|(_, fit)| !fit.kind.is_pool())
            .max_by(|a, b| a.1.values[class].total_cmp(&b.1.values[class]));
        let Some((place, fit)) = main else {
            let seen = self.histograms[class].as_ref().and_then(histogram_scv);
            let of_means =
                variance_from_means(class, quiet).map(|variance| variance / (delay * delay).max(TINY));
            let delay_scv = seen
                .or(of_means)
                .filter(|_| delay > 0.0)
                .map_or(DELAY_SCV, |scv| scv.clamp(LEAST_SCV, MOST_SCV));
            return Shape { delay_scv, ..shape };
        };
        let spread_over = |periods: &[Expected]| {
            let mean = |of: &dyn Fn(&Expected) -> f64| {
                stats::weighted_mean(periods.iter().map(|each| (of(each), each.period.timed_requests(class))))
            };
            let stretch = mean(&|each| {
                let state = each.period.usage[place];
                queue::stretch(state.servers, state.utilization()) / queue::stretch(state.servers, 0.0)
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
        let share_of_noise = rates[class] * fit.values[class].powi(2) / squares.max(TINY);
        let by_work = fit.scv_limit.map_or(f64::INFINITY, |limit| {
            if share_of_noise > DOMINANT { limit } else { limit / share_of_noise.max(TINY) }
        });
        let limit = by_work.min(service_scv(from_means).unwrap_or(f64::INFINITY));
        let duration = self.short_periods.last().map_or(1.0, |period| period.duration);
        let chance_shows = share_of_noise > DOMINANT
            && (squares / duration).sqrt() > CHANCE_SHOWS * stats::dot(rates, &fit.values);
        let scv = match service_scv(from_histogram) {
            Some(scv) => scv.min(SLACK.0 * limit + SLACK.1),
            None if chance_shows && limit.is_finite() => limit.min(MOST_SCV_FROM_LIMITS),
            None => limit.min(1.0),
        };
        shape.scv = scv.clamp(LEAST_SCV, MOST_SCV);
        let (low, high) = ((1.0 + scv) / MOMENT_ERROR - 1.0, (1.0 + scv) * MOMENT_ERROR - 1.0);
        let (low, high) = match service_scv(from_histogram) {
            Some(_) => (low, high),
            None => (low.min(USUAL_SCVS.0), high.max(limit.min(USUAL_SCVS.1))),
        };
        shape.scv_range = Some((low.clamp(LEAST_SCV, MOST_SCV), high.clamp(LEAST_SCV, MOST_SCV)));

        let of_delay = |(variance, spread): (f64, Spread)| {
            ((variance - spread.variance(shape.scv)) / (delay * delay)).max(0.0)
        };
        if delay > 0.0 {
            let by_means = from_means.map(of_delay);
            let by_histogram =
                from_histogram.map(of_delay).map(|scv| scv.min(SLACK.0 * by_means.unwrap_or(f64::INFINITY)));
            shape.delay_scv = by_histogram
                .or(by_means.map(|scv| scv.min(1.0)))
                .map_or(shape.delay_scv, |scv| scv.min(MOST_SCV));
        }
        shape
    }
}
