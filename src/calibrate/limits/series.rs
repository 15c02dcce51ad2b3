//! The likelihood of one class's mean response times, with and without a wait that follows the load.
//!
//! ```text
//! R_t = level_t × (residence_t + constant + W_t),   Var R_t ∝ E[R_t]² × (1 / n_t + 1 / usual n)
//! ```
//!
//! `level_t` is an exponentially smoothed ratio of the earlier periods, which takes up a neighbour's drift, so that only a
//! wait which follows the counts from period to period is evidence. The misfit is the gamma deviance, a quasi-likelihood
//! that needs only the mean to be right (Wedderburn, 1974). A period's `n` requests meet the same queue, so a random effect
//! keeps a few busy periods from outweighing the rest. The alternative to a wait is a pure delay, with the measured
//! resources' queues at whatever size fits best.

use crate::calibrate::data::Block;
use crate::calibrate::latency::Period;
use crate::stats::{self, FittedLine, TINY, dot};

/// Fewer requests than this show nothing.
const LEAST_REQUESTS: f64 = 60.0;
/// A class may use a station if this share of its response time is unexplained.
const UNEXPLAINED: f64 = 0.25;
/// The smoothing factors that are tried for the level: from no drift to nearly a random walk.
const SMOOTHING: [f64; 4] = [0.0, 0.05, 0.2, 0.6];
/// The level starts at the mean over this many of the smoothing's time constants.
const FIRST_SPANS: f64 = 2.0;
/// The most by which the alternative may multiply the measured resources' waits, as bursts and runtimes do.
const MOST_WAIT_FACTOR: f64 = 4.0;
/// One period counts for at most this many times the mean deviance, so that a neighbour's hiccup decides nothing.
const MOST_DEVIANCE: f64 = 10.0;
/// For the same reason, a residual counts for at most this many times the expected time.
const MOST_RATIO: f64 = 3.0;
/// At least this share of a class's unexplained time is no wait.
const LEAST_OWN: f64 = 0.05;

/// One class's response times, by period.
pub struct Series {
    pub class: usize,
    /// The mean response time less the time at the resources.
    pub unexplained: f64,
    /// The median of that over the periods, which a spell of long waits hardly moves.
    pub typical: f64,
    /// The variance of one request's response time, from the median of the successive differences.
    pub variance: f64,
    pub rate: f64,
    /// Each period's requests, less what their shared luck takes away.
    weights: Vec<f64>,
    times: Vec<f64>,
    residence: Vec<f64>,
    /// What pure delay expects, the smoothing that suits it, its deviance, and the cap on one period's.
    delayed: Vec<f64>,
    smoothing: f64,
    deviance: f64,
    cap: f64,
    /// By period, the relative residual of pure delay.
    residuals: Vec<f64>,
}

impl Series {
    /// `None` where the class has too few requests, or the measured resources explain its times.
    pub fn of(class: usize, periods: &[&Period], residences: &[Vec<f64>]) -> Option<Self> {
        let requests: Vec<f64> = periods.iter().map(|period| period.timed_requests(class)).collect();
        (requests.iter().sum::<f64>() >= LEAST_REQUESTS).then_some(())?;
        let times: Vec<f64> = periods.iter().map(|period| period.latency(class).unwrap_or(0.0)).collect();
        let residence: Vec<f64> = residences.iter().map(|times| times[class]).collect();
        let mean = |values: &[f64]| dot(values, &requests) / requests.iter().sum::<f64>();
        let unexplained = mean(&times) - mean(&residence);
        (unexplained > UNEXPLAINED * mean(&times)).then_some(())?;

        let timed: Vec<usize> = (0..periods.len()).filter(|&period| requests[period] > 0.0).collect();
        let usual = stats::median(timed.iter().map(|&period| requests[period]))?;
        let typical = stats::median(timed.iter().map(|&period| times[period] - residence[period]))?;
        let step = |pair: &[usize]| {
            (times[pair[0]] - times[pair[1]]) / (requests[pair[0]].recip() + requests[pair[1]].recip()).sqrt()
        };
        Some(Self {
            class,
            unexplained,
            typical: typical.max(LEAST_OWN * unexplained),
            variance: stats::robust_deviation(timed.windows(2).map(step))?.powi(2),
            rate: Block::mean(periods.iter().copied(), |period| period.rates[class]),
            weights: requests.iter().map(|requests| requests / (1.0 + requests / usual)).collect(),
            times,
            residence,
            delayed: Vec::new(),
            smoothing: 0.0,
            deviance: 0.0,
            cap: f64::INFINITY,
            residuals: Vec::new(),
        })
    }

    fn mean(&self, values: &[f64]) -> f64 {
        dot(values, &self.weights) / self.weights.iter().sum::<f64>().max(TINY)
    }

    fn periods(&self) -> f64 {
        self.weights.iter().filter(|&&weight| weight > 0.0).count() as f64
    }

    /// Response times that vary as `varying` does, plus the constant that one step of reweighting gives.
    fn expected(&self, varying: impl Iterator<Item = f64>) -> Vec<f64> {
        let varying: Vec<f64> = varying.collect();
        let least = LEAST_OWN * self.typical;
        let lowest = varying.iter().copied().fold(f64::INFINITY, f64::min);
        let start = (self.mean(&self.times) - self.mean(&varying)).max(least - lowest);
        let each = varying.iter().zip(&self.times).zip(&self.weights);
        let left = each.map(|((varying, time), weight)| (time - varying, weight / (varying + start).powi(2)));
        let constant = stats::weighted_mean(left).unwrap_or(start);
        varying.into_iter().map(|time| (time + constant).max(least)).collect()
    }

    /// One Gauss–Newton step from `own`, the unexplained time without a wait. The `waits` grow about as its square.
    pub fn own_time(&self, waits: &[f64], own: f64) -> f64 {
        let (mut score, mut information) = (0.0, 0.0);
        for (period, wait) in waits.iter().enumerate() {
            let expected = self.residence[period] + own + wait;
            let weight = self.weights[period] / (expected * expected);
            score += weight * (self.times[period] - expected).min(MOST_RATIO * expected);
            information += weight * (1.0 + 2.0 * wait / own);
        }
        (own + score / information.max(TINY)).max(LEAST_OWN * self.typical)
    }

    /// Finds the best account without a station, given the times at the measured resources at their worst.
    pub fn fit_delay(&mut self, worst: &[f64]) {
        let scaled = |times: &[f64]| {
            let mean = self.mean(times);
            let centred: Vec<f64> = times.iter().map(|time| time - mean).collect();
            let points =
                centred.iter().zip(&self.times).zip(&self.weights).map(|((&x, &y), &weight)| (x, y, weight));
            let factor =
                FittedLine::weighted(points, 2).map_or(0.0, |line| line.slope.clamp(0.0, MOST_WAIT_FACTOR));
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
        self.residuals =
            self.ratios(&self.delayed, smoothing).map(|(_, ratio)| ratio.min(MOST_RATIO) - 1.0).collect();
    }

    /// Each period's weight, and its response time over what the level and `expected` predict.
    fn ratios<'a>(&'a self, expected: &'a [f64], smoothing: f64) -> impl Iterator<Item = (f64, f64)> + 'a {
        let usual = self.weights.iter().sum::<f64>() / self.weights.len() as f64;
        let step = move |level: &mut f64, ((&weight, time), expected): ((&f64, &f64), &f64)| {
            let ratio = if weight > 0.0 { (time / (*level * expected)).max(TINY) } else { 1.0 };
            let gain = (smoothing * weight / usual).min(smoothing.sqrt());
            *level *= 1.0 + gain * (ratio.clamp(MOST_RATIO.recip(), MOST_RATIO) - 1.0);
            Some((weight, ratio))
        };
        let each = self.weights.iter().zip(&self.times).zip(expected);
        // A level that started at 1 would misfit the first periods of a drift, and any rising wait would mend that.
        let first =
            each.clone().take(if smoothing > 0.0 { (FIRST_SPANS / smoothing).ceil() as usize } else { 0 });
        let first = first.map(|((&weight, time), expected)| {
            ((time / expected).clamp(MOST_RATIO.recip(), MOST_RATIO), weight)
        });
        each.scan(stats::weighted_mean(first).unwrap_or(1.0), step)
    }

    fn deviance_of(&self, expected: &[f64], smoothing: f64) -> f64 {
        let each = self
            .ratios(expected, smoothing)
            .map(|(weight, ratio)| (2.0 * weight * (ratio - 1.0 - ratio.ln())).min(self.cap));
        // Times that never vary still have the error of their rounding.
        each.sum::<f64>() + f64::from(f32::EPSILON)
    }

    /// Twice the log of the likelihood ratio of these waits over pure delay.
    pub fn gain(&self, waits: &[f64], refit: bool) -> f64 {
        let base = if refit { &self.residence } else { &self.delayed };
        let expected = self.expected(base.iter().zip(waits).map(|(base, wait)| base + wait));
        let tried = SMOOTHING
            .into_iter()
            .filter(|&smoothing| smoothing == self.smoothing || (refit && smoothing < self.smoothing));
        let deviance =
            tried.map(|smoothing| self.deviance_of(&expected, smoothing)).fold(f64::INFINITY, f64::min);
        self.periods() * (self.deviance / deviance).ln()
    }

    /// The z-value of the residuals of pure delay on a series that is smoothed as they are. Their variance is pooled:
    /// White's standard error would hide a limit that shows in a few long waits.
    pub fn score(&self, series: &[f64]) -> f64 {
        let (mut level, mut products, mut residuals, mut changes) = (self.mean(series), 0.0, 0.0, 0.0);
        for ((weight, residual), value) in self.weights.iter().zip(&self.residuals).zip(series) {
            let change = value - level;
            level += self.smoothing * change;
            products += weight * residual * change;
            residuals += weight * residual * residual;
            changes += weight * change * change;
        }
        products / (residuals * changes / self.periods()).sqrt().max(TINY)
    }
}
