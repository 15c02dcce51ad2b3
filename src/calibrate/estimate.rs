//! Values with their uncertainty.

use serde::{Deserialize, Serialize};

use crate::stats::Z95;

/// A value with its 95% interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// For a quantity that cannot be negative. An interval that would be is moved up, not cut.
    pub fn around(value: f64, deviation: f64) -> Self {
        let value = value.max(0.0);
        let low = (value - Z95 * deviation).max(0.0);
        Self { value, low, high: low + 2.0 * Z95 * deviation }
    }

    /// The standard deviation that the interval stands for.
    pub fn deviation(&self) -> f64 {
        (self.high - self.low) / (2.0 * Z95)
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { value: self.value * factor, low: self.low * factor, high: self.high * factor }
    }
}

/// What the range of a load needs beyond each demand's own interval.
#[derive(Debug, Clone, Default)]
pub struct Uncertainty {
    /// Between the demands, the background and the cost curve's slope; row by row. Errors mostly cancel at the usual mix.
    pub(super) correlation: Vec<f64>,
    /// The background's standard deviation, in busy servers a replica.
    pub(super) background: f64,
    /// The slope's standard deviation.
    pub(super) cost_slope: f64,
}
