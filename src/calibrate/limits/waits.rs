//! The likelihood of the mean response times, if what no resource explains of them is spent at an M/G/k station.
//!
//! ```text
//! R_ct = level_ct × (residence_ct + own_c + W_t)        for a class that uses the station
//! W_t = C(k, a_t) / (k − a_t) × (1 + scv) / 2 × Σ λ h² / Σ λ h,   a_t = Σ_c λ_ct h_c        (Allen–Cunneen)
//! ```
//!
//! `h_c` is the time for which class c holds a slot. `level_ct` is an exponentially smoothed ratio of the earlier periods,
//! which takes up a neighbour's drift, so that only a wait which follows the counts from period to period is evidence.
//! The misfit is the gamma deviance, a quasi-likelihood that needs only the mean to be right (Wedderburn, 1974). The
//! alternative to a station is a pure delay, with the measured resources' queues at whatever size fits best.

use crate::calibrate::data::Block;
use crate::calibrate::demand::Demands;
use crate::calibrate::latency::{Order, Period};
use crate::queueing::erlang::erlang_c;
use crate::queueing::search::{Probe, crossing};
use crate::stats::{self, TINY, dot};
use crate::window::CALM;

/// Fewer periods than this, or requests of a class, show nothing.
const LEAST_PERIODS: usize = 24;
const LEAST_REQUESTS: f64 = 60.0;
/// A class may use the station if this share of its response time is unexplained. Only this many are tried.
const UNEXPLAINED: f64 = 0.25;
const MOST_CLASSES: usize = 24;
/// A period whose response times are this many times their lower quartile holds a backlog, and has no steady state.
const BACKLOG: f64 = 6.0;
const LOWER_QUARTILE: f64 = 0.25;
/// The smoothing factors that are tried for the level: from no drift to nearly a random walk.
const SMOOTHING: [f64; 4] = [0.0, 0.05, 0.2, 0.6];
/// The most by which the alternative may multiply the measured resources' waits, as bursts and runtimes do.
const MOST_WAIT_FACTOR: f64 = 4.0;
/// One period counts for at most this many times the mean deviance, so that a neighbour's hiccup decides nothing.
const MOST_DEVIANCE: f64 = 10.0;
/// The level follows a ratio no further than this factor in one step.
const MOST_RATIO: f64 = 3.0;
/// A class holds a slot for at least this share of its time at the station.
const LEAST_HELD: f64 = 0.05;
/// The weight of a period's chance in its idle share, which is 2 for one slot by the second-order mean of
/// `1 / (1 − ρ)`. Erlang's C bends more for several, and this value left simulated limits unbiased for 1 to 4.
const CHANCE: f64 = 4.0;
/// The mean wait is solved for to this share of it.
const TOLERANCE: f64 = 0.01;

/// A station that the classes may share.
#[derive(Debug, Clone, PartialEq)]
pub struct Station {
    /// By place in [`Waits::classes`], the share of the class's unexplained time that it spends there.
    pub shares: Vec<f64>,
    /// A factor on all the shares, for waits elsewhere before or after it.
    pub part: f64,
    pub slots: f64,
    /// Separate copies of it: 1, or the system's replicas.
    pub queues: f64,
    pub scv: f64,
}

/// How well a station explains the response times.
#[derive(Debug, Clone)]
pub struct Explanation {
    /// By place, the time for which a slot is held.
    pub holding: Vec<f64>,
    /// Twice the log of the likelihood ratio over pure delay.
    pub gain: f64,
    /// The share of its slots in use, at the mean rates.
    pub load: f64,
}

/// One class's response times, by period.
pub struct Series {
    pub class: usize,
    /// The mean response time less the time at the resources.
    pub unexplained: f64,
    pub rate: f64,
    requests: Vec<f64>,
    times: Vec<f64>,
    residence: Vec<f64>,
    /// What pure delay expects, the smoothing that suits it, its deviance, and the cap on one period's.
    delayed: Vec<f64>,
    smoothing: f64,
    deviance: f64,
    cap: f64,
}

/// The classes that wait for something, over the periods in which no measured resource is busy.
#[derive(Default)]
pub struct Waits {
    pub classes: Vec<Series>,
    /// By period and place.
    rates: Vec<Vec<f64>>,
    duration: f64,
}

impl Waits {
    pub fn of(periods: &[Period], fits: &[Demands]) -> Self {
        let response =
            |period: &Period| period.present.iter().sum::<f64>() / period.timed.iter().sum::<f64>().max(TINY);
        let is_calm = |period: &&Period| {
            period.usage.iter().all(|state| state.predicted < CALM) && response(period) > 0.0
        };
        let mut periods: Vec<&Period> = periods.iter().filter(is_calm).collect();
        let usual =
            stats::quantile(periods.iter().map(|period| response(period)), LOWER_QUARTILE).unwrap_or(0.0);
        periods.retain(|period| response(period) < BACKLOG * usual);
        let Some(first) = periods.first().filter(|_| periods.len() >= LEAST_PERIODS) else {
            return Self::default();
        };

        let residence = |order| -> Vec<Vec<f64>> {
            periods.iter().map(|period| period.residence(fits, order, |state| state.predicted)).collect()
        };
        let fitted = residence(Order::AsFitted);
        let mut classes: Vec<Series> =
            (0..first.rates.len()).filter_map(|class| Series::of(class, &periods, &fitted)).collect();
        classes.sort_by(|a, b| (b.rate * b.unexplained).total_cmp(&(a.rate * a.unexplained)));
        classes.truncate(MOST_CLASSES);
        if !classes.is_empty() {
            let worst = residence(Order::Worst);
            for series in &mut classes {
                series.fit_delay(&worst.iter().map(|times| times[series.class]).collect::<Vec<_>>());
            }
        }
        let rates = periods
            .iter()
            .map(|period| classes.iter().map(|series| period.rates[series.class]).collect())
            .collect();
        Self { classes, rates, duration: Block::mean(periods.iter().copied(), |period| period.duration) }
    }

    pub fn has_data(&self) -> bool {
        !self.rates.is_empty()
    }

    /// The mean and the highest number of requests in their unexplained time, if each spends its share of it.
    pub fn concurrency(&self, shares: &[f64]) -> (f64, f64) {
        let times: Vec<f64> =
            self.classes.iter().zip(shares).map(|(series, share)| series.unexplained * share).collect();
        let each = || self.rates.iter().map(|rates| dot(rates, &times));
        (stats::mean(each()).unwrap_or(0.0), each().fold(0.0, f64::max))
    }

    /// By place, the score test for a response time that follows the concurrency of the classes with a share: a z-value.
    pub fn scores(&self, shares: &[f64]) -> Vec<f64> {
        let times: Vec<f64> =
            self.classes.iter().zip(shares).map(|(series, share)| series.unexplained * share).collect();
        let concurrency: Vec<f64> = self.rates.iter().map(|rates| dot(rates, &times)).collect();
        self.classes.iter().map(|series| series.score(&concurrency)).collect()
    }

    /// The same for each class's own rate.
    pub fn own_scores(&self) -> Vec<f64> {
        let own = |(place, series): (usize, &Series)| {
            series.score(&self.rates.iter().map(|rates| rates[place]).collect::<Vec<_>>())
        };
        self.classes.iter().enumerate().map(own).collect()
    }

    /// The station is added to the best account without one. With `refit` it is added to the fitted resources instead, and
    /// the level's smoothing is chosen anew: that sharpens the estimates, but must not decide significance.
    pub fn explain(&self, station: &Station, refit: bool) -> Explanation {
        // The holding times are what the mean wait leaves of the times, and the mean wait follows from them.
        let holding = |wait: f64| -> Vec<f64> {
            let held = |(series, share): (&Series, &f64)| {
                station.part * share * (series.unexplained - wait).max(LEAST_HELD * series.unexplained)
            };
            self.classes.iter().zip(&station.shares).map(held).collect()
        };
        let uses: Vec<f64> = station.shares.iter().map(|&share| f64::from(share > 0.0)).collect();
        let surplus = |wait: f64| {
            let waits = self.waits(&holding(wait), station).into_iter().zip(&self.rates);
            wait - stats::weighted_mean(waits.map(|(wait, rates)| (wait, dot(rates, &uses)))).unwrap_or(0.0)
        };
        let none = Probe { at: 0.0, value: surplus(0.0) };
        let wait = crossing(none, Probe { at: -none.value, value: surplus(-none.value) }, TOLERANCE, surplus);
        self.explain_with(holding(wait), station, refit)
    }

    /// The same with the holding times given.
    pub fn explain_with(&self, holding: Vec<f64>, station: &Station, refit: bool) -> Explanation {
        let waits = self.waits(&holding, station);
        let users = self.classes.iter().zip(&holding).filter(|&(_, &held)| held > 0.0);
        let busy: f64 = users.clone().map(|(series, held)| series.rate * held).sum();
        let gain = users.map(|(series, _)| series.gain(&waits, refit)).sum();
        Explanation { holding, gain, load: busy / (station.slots * station.queues) }
    }

    fn waits(&self, holding: &[f64], station: &Station) -> Vec<f64> {
        let squares: Vec<f64> = holding.iter().map(|held| held * held).collect();
        let wait = |rates: &Vec<f64>| {
            let (busy, slots) = (dot(rates, holding), station.slots);
            let typical = dot(rates, &squares) / busy.max(TINY);
            // The formula holds the chance of the counts already, and a queue cannot settle within a period near its limit.
            // Both are allowed for by adding the variance of one period's load to the square of the idle share.
            let (load, variance) = (busy / station.queues / slots, typical / (slots * self.duration));
            let idle = ((1.0 - load).max(0.0).powi(2) + CHANCE * variance * load.min(1.0).powi(2)).sqrt();
            let busy = slots * (1.0 - idle).max(load.min(CALM) / 2.0);
            erlang_c(slots, busy) / (slots - busy).max(TINY) * typical * (1.0 + station.scv) / 2.0
        };
        self.rates.iter().map(wait).collect()
    }
}

impl Series {
    fn of(class: usize, periods: &[&Period], residences: &[Vec<f64>]) -> Option<Self> {
        let mut series = Self {
            class,
            unexplained: 0.0,
            rate: Block::mean(periods.iter().copied(), |period| period.rates[class]),
            requests: periods.iter().map(|period| period.timed_requests(class)).collect(),
            times: periods.iter().map(|period| period.latency(class).unwrap_or(0.0)).collect(),
            residence: residences.iter().map(|times| times[class]).collect(),
            delayed: Vec::new(),
            smoothing: 0.0,
            deviance: 0.0,
            cap: f64::INFINITY,
        };
        series.unexplained = series.mean(&series.times) - series.mean(&series.residence);
        let is_enough = series.requests.iter().sum::<f64>() >= LEAST_REQUESTS;
        (is_enough && series.unexplained > UNEXPLAINED * series.mean(&series.times)).then_some(series)
    }

    fn mean(&self, values: &[f64]) -> f64 {
        dot(values, &self.requests) / self.requests.iter().sum::<f64>().max(TINY)
    }

    fn periods(&self) -> f64 {
        self.requests.iter().filter(|&&requests| requests > 0.0).count() as f64
    }

    /// Response times that vary as `varying` does, about their true mean.
    fn expected(&self, varying: impl Iterator<Item = f64>) -> Vec<f64> {
        let varying: Vec<f64> = varying.collect();
        let mean = self.mean(&self.times);
        let constant = mean - self.mean(&varying);
        varying.into_iter().map(|time| (time + constant).max(LEAST_HELD * mean)).collect()
    }

    /// Finds the best account without a station, given the times at the measured resources at their worst.
    fn fit_delay(&mut self, worst: &[f64]) {
        let scaled = |times: &[f64]| {
            let mean = self.mean(times);
            let centred: Vec<f64> = times.iter().map(|time| time - mean).collect();
            let weighted: Vec<f64> =
                centred.iter().zip(&self.requests).map(|(time, requests)| time * requests).collect();
            let factor = (dot(&weighted, &self.times) / dot(&weighted, &centred).max(TINY))
                .clamp(0.0, MOST_WAIT_FACTOR);
            self.expected(centred.into_iter().map(|time| factor * time))
        };
        let expected =
            [self.expected(self.residence.iter().copied()), scaled(&self.residence), scaled(worst)];
        // The cap comes from the mean deviance, which is itself capped.
        for _ in 0..2 {
            self.cap = MOST_DEVIANCE * self.deviance_of(&expected[1], SMOOTHING[2]) / self.periods();
        }
        let best = |options: &mut dyn Iterator<Item = (usize, f64)>| {
            let each = options
                .map(|(place, smoothing)| (self.deviance_of(&expected[place], smoothing), place, smoothing));
            each.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
        };
        let (_, _, smoothing) = best(&mut SMOOTHING.into_iter().map(|smoothing| (1, smoothing)));
        let (deviance, place, _) = best(&mut (0..expected.len()).map(|place| (place, smoothing)));
        (self.deviance, self.smoothing, self.delayed) = (deviance, smoothing, expected[place].clone());
    }

    /// Each period's requests, and its response time over what the level and `expected` predict.
    fn ratios<'a>(&'a self, expected: &'a [f64], smoothing: f64) -> impl Iterator<Item = (f64, f64)> + 'a {
        let usual = self.requests.iter().sum::<f64>() / self.requests.len() as f64;
        let step = move |level: &mut f64, ((&requests, time), expected): ((&f64, &f64), &f64)| {
            let ratio = if requests > 0.0 { (time / (*level * expected)).max(TINY) } else { 1.0 };
            let gain = (smoothing * requests / usual).min(smoothing.sqrt());
            *level *= 1.0 + gain * (ratio.clamp(MOST_RATIO.recip(), MOST_RATIO) - 1.0);
            Some((requests, ratio))
        };
        self.requests.iter().zip(&self.times).zip(expected).scan(1.0, step)
    }

    fn deviance_of(&self, expected: &[f64], smoothing: f64) -> f64 {
        let each = self
            .ratios(expected, smoothing)
            .map(|(requests, ratio)| (2.0 * requests * (ratio - 1.0 - ratio.ln())).min(self.cap));
        // Times that never vary still have the error of their rounding.
        each.sum::<f64>() + f64::from(f32::EPSILON)
    }

    fn gain(&self, waits: &[f64], refit: bool) -> f64 {
        let base = if refit { &self.residence } else { &self.delayed };
        let expected = self.expected(base.iter().zip(waits).map(|(base, wait)| base + wait));
        let tried = SMOOTHING
            .into_iter()
            .filter(|&smoothing| smoothing == self.smoothing || (refit && smoothing < self.smoothing));
        let deviance =
            tried.map(|smoothing| self.deviance_of(&expected, smoothing)).fold(f64::INFINITY, f64::min);
        self.periods() * (self.deviance / deviance).ln()
    }

    /// The z-value of the residuals of pure delay on a series, smoothed as they are, with White's standard error.
    fn score(&self, series: &[f64]) -> f64 {
        let (mut level, mut sum, mut squares) = (self.mean(series), 0.0, 0.0);
        for ((requests, ratio), value) in self.ratios(&self.delayed, self.smoothing).zip(series) {
            let term = requests * (ratio.min(MOST_RATIO) - 1.0) * (value - level);
            level += self.smoothing * (value - level);
            (sum, squares) = (sum + term, squares + term * term);
        }
        sum / squares.sqrt().max(TINY)
    }
}
