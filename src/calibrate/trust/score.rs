//! Prequential scoring (Dawid, 1984): what a fit predicts for samples that it has not seen, as fading mean errors.

use serde::{Deserialize, Serialize};

use crate::calibrate::demand::{BUSY, Demands};
use crate::calibrate::latency::{Order, Period, Shape};
use crate::stats;

/// Rows that are scored as one. A single sample is mostly chance.
pub const SCORED_ROWS: usize = 8;
/// Periods over which an error fades.
const MEMORY: f64 = 12.0;
/// One period's relative error of latency counts for no more than this.
const MOST_ERROR: f64 = 10.0;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scores {
    /// The time of the last sample scored.
    pub through: Option<f64>,
    utilization: FadingMean,
    latency: FadingMean,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct FadingMean {
    sum: f64,
    count: f64,
}

impl FadingMean {
    fn add(&mut self, value: f64) {
        if value.is_finite() {
            let keep = 1.0 - MEMORY.recip();
            *self = Self { sum: self.sum * keep + value, count: self.count * keep + 1.0 };
        }
    }

    fn mean(self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }
}

impl Scores {
    /// The mean absolute error of the worst-predicted resource, as a share of its capacity.
    pub fn utilization_error(&self) -> Option<f64> {
        self.utilization.mean()
    }

    /// The mean relative error of the classes' mean response times.
    pub fn latency_error(&self) -> Option<f64> {
        self.latency.mean()
    }

    /// Whether enough periods have been scored to judge by.
    pub fn is_established(&self) -> bool {
        self.utilization.count > MEMORY / 2.0
    }

    /// Forgets the errors of a fit that a change has made obsolete.
    pub fn restart(&mut self) {
        *self = Self { through: self.through, ..Self::default() };
    }

    /// A saturated period is not scored: it has no steady latency, and its utilization stops at the top.
    pub fn add(&mut self, period: &Period, fits: &[Demands], shapes: &[Shape]) {
        if period.usage.iter().any(|state| state.measured >= Some(BUSY)) {
            return;
        }
        let errors =
            period.usage.iter().filter_map(|state| Some((state.predicted.min(1.0) - state.measured?).abs()));
        if let Some(error) = errors.reduce(f64::max) {
            self.utilization.add(error);
        }
        let expected = period.residence(fits, Order::AsFitted, |state| state.predicted);
        let errors = shapes.iter().enumerate().filter_map(|(class, shape)| {
            let seen = period.latency(class).filter(|&seen| seen > 0.0)?;
            Some(((expected[class] + shape.delay - seen).abs() / seen, period.present[class]))
        });
        if let Some(error) = stats::weighted_mean(errors) {
            self.latency.add(error.min(MOST_ERROR));
        }
    }
}
