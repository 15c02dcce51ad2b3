//! How far the highest load that came was from the highest that was forecast, on this system's own history.
//!
//! The error is `e = ln(peak that came / peak forecast)` over a fixed lead. The chance of reaching a limit is the
//! share of past errors above `ln(limit / peak forecast)`, as in a conformal predictive distribution (Vovk and others,
//! 2017). So traffic that scatters, or trends that level off, shift the probability without a rule for either.
//!
//! It assumes that errors to come are like those of the last week, whatever the hour and whatever is forecast.

use std::collections::VecDeque;
use std::f64::consts::SQRT_2;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};
use statrs::function::erf::{erfc, erfc_inv};

use super::grid::SUSTAINED_STEPS;
use super::step::{LinearLoad, MergedStep};

/// Bins are `FINEST × sinh(GROWTH × n)`: 0.4% apart near no error, and reaching to a factor of 3.4.
const BINS: usize = 49;
const FINEST: f64 = 0.02;
const GROWTH: f64 = 0.2;
/// Before any history, errors are taken to be normal with this deviation, which is typical of real traffic.
const PRIOR_DEVIATION: f64 = 0.08;
/// The prior counts as this many errors: a few hours' at half load, so that one surge does not outweigh it.
const PRIOR_WEIGHT: f64 = 20.0;
/// The errors that are remembered. At the default horizon that is a week, so that every weekday is among them.
const MEMORY: f32 = 5000.0;
/// Added to both loads, so that the errors of an idle system are small.
const IDLE: f64 = 0.02;

static CENTRES: LazyLock<[f64; BINS]> =
    LazyLock::new(|| std::array::from_fn(|bin| FINEST * (GROWTH * (bin as f64 - (BINS / 2) as f64)).sinh()));

/// The standard normal distribution function.
fn normal(score: f64) -> f64 {
    0.5 * erfc(-score / SQRT_2)
}

/// A fading histogram of errors. It is stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PeakErrors(Vec<f32>);

impl Default for PeakErrors {
    fn default() -> Self {
        Self::normal(PRIOR_DEVIATION)
    }
}

impl PeakErrors {
    pub fn normal(deviation: f64) -> Self {
        let share = |bin| normal(Self::edge(bin + 1) / deviation) - normal(Self::edge(bin) / deviation);
        Self((0..BINS).map(|bin| (PRIOR_WEIGHT * share(bin)) as f32).collect())
    }

    /// The error at which a bin begins.
    fn edge(bin: usize) -> f64 {
        FINEST * (GROWTH * (bin as f64 - 0.5 * BINS as f64)).sinh()
    }

    fn add(&mut self, error: f64, weight: f64) {
        let position = (error / FINEST).asinh() / GROWTH + 0.5 * BINS as f64;
        self.0.resize(BINS, 0.0);
        self.0.iter_mut().for_each(|count| *count *= 1.0 - 1.0 / MEMORY);
        self.0[(position as usize).min(BINS - 1)] += weight as f32;
    }

    /// The number of errors that it rests on.
    pub fn total(&self) -> f64 {
        self.0.iter().copied().map(f64::from).sum::<f64>().max(f64::MIN_POSITIVE)
    }

    /// The chance that the peak reaches `limit`, as a normal score. `deviation` is that of a further, normal error.
    pub fn score(&self, forecast: f64, limit: f64, deviation: f64) -> f64 {
        let margin = ((limit + IDLE) / (forecast + IDLE)).ln();
        let bins = self.0.iter().zip(&*CENTRES);
        let above: f64 =
            bins.map(|(&count, error)| f64::from(count) * normal((error - margin) / deviation)).sum();
        -SQRT_2 * erfc_inv(2.0 * (above / self.total()).clamp(1e-12, 1.0 - 1e-12))
    }

    /// The error that a share `quantile` of errors stayed under.
    pub fn quantile(&self, quantile: f64) -> f64 {
        let mut left = quantile * self.total();
        for (bin, count) in self.0.iter().copied().map(f64::from).enumerate() {
            if left < count {
                return Self::edge(bin) + (Self::edge(bin + 1) - Self::edge(bin)) * left / count;
            }
            left -= count;
        }
        0.0
    }
}

/// A peak that was forecast, and what has come since.
#[derive(Debug, Clone)]
struct AwaitedPeak {
    due: f64,
    forecast: f64,
    load: Arc<LinearLoad>,
    /// The latest loads, newest first.
    latest: [f64; SUSTAINED_STEPS],
    came: f64,
}

/// What a record's peaks are for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PeakKind {
    /// Warnings: a load that holds for [`SUSTAINED_STEPS`]. Errors count by the square of the load, since those of
    /// a quiet night say little about a busy day.
    Sustained,
    /// Scaling: any one step, at any load.
    Single,
}

/// Follows forecast peaks until they are due, and keeps their errors.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PeakRecord {
    pub errors: PeakErrors,
    #[serde(skip)]
    awaited: VecDeque<AwaitedPeak>,
}

impl PeakRecord {
    pub fn expect(&mut self, due: f64, forecast: f64, load: &Arc<LinearLoad>) {
        self.awaited.push_back(AwaitedPeak {
            due,
            forecast,
            load: load.clone(),
            latest: Default::default(),
            came: 0.0,
        });
    }

    pub fn forget_awaited(&mut self) {
        self.awaited.clear();
    }

    pub fn observe(&mut self, step: &MergedStep, kind: PeakKind) {
        let steps = if kind == PeakKind::Sustained { SUSTAINED_STEPS } else { 1 };
        for peak in &mut self.awaited {
            peak.latest.rotate_right(1);
            peak.latest[0] = peak.load.measured(&step.rates).unwrap_or(0.0);
            peak.came = peak.came.max(peak.latest[..steps].iter().copied().fold(f64::INFINITY, f64::min));
        }
        while let Some(peak) = self.awaited.pop_front_if(|peak| peak.due < step.time + 0.5 * step.seconds) {
            let error = ((peak.came + IDLE) / (peak.forecast + IDLE)).ln();
            // A peak that was due during a gap, or before enough steps came, was not seen.
            if step.time - peak.due <= step.seconds && peak.came > 0.0 && error.is_finite() {
                self.errors
                    .add(error, if kind == PeakKind::Single { 1.0 } else { peak.forecast.min(1.0).powi(2) });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_errors_give_the_normal_score_and_quantiles() {
        let errors = PeakErrors::normal(0.08);
        let limit = (0.8 + IDLE) * 0.1_f64.exp() - IDLE;
        assert!((errors.score(0.8, limit, 0.06) + 1.0).abs() < 0.02);
        assert!((errors.quantile(0.975) / 0.08 - 1.96).abs() < 0.05);
    }

    #[test]
    fn a_spike_counts_for_scaling_and_only_a_lasting_peak_for_warnings() {
        let load = Arc::new(LinearLoad { intercept: 0.0, gradient: vec![1.0] });
        for (kind, peak) in [(PeakKind::Sustained, 0.6), (PeakKind::Single, 0.9)] {
            let mut record = PeakRecord::default();
            for (time, rate) in (1..=5000).zip([0.9, 0.6, 0.6, 0.4, 0.4].into_iter().cycle()) {
                let time = f64::from(time);
                record.observe(
                    &MergedStep { time, seconds: 1.0, rates: [rate].into(), ..Default::default() },
                    kind,
                );
                record.expect(time + 10.0, 0.5, &load);
            }
            let expected = ((peak + IDLE) / (0.5 + IDLE)).ln();
            assert!((record.errors.quantile(0.5) / expected - 1.0).abs() < 0.11, "{kind:?}");
        }
    }
}
