//! Forecasts as paths through time.

use std::sync::Arc;

use super::grid::TimeGrid;
use super::peaks::PeakErrors;

/// Each class's rate from now to twice the horizon, and how far off that may be.
#[derive(Debug, Clone)]
pub struct Forecast {
    pub grid: Arc<TimeGrid>,
    /// By point, then by class in the calibration's order.
    pub(super) rates: Vec<f64>,
    /// The standard deviation of the logarithm of a load, by point.
    pub deviations: Vec<f64>,
    /// Past errors of the sustained peak within the near part of the horizon, and within all of it.
    pub near_errors: PeakErrors,
    pub far_errors: PeakErrors,
    /// Past errors of the highest step within the time that new replicas take.
    pub scaling_errors: PeakErrors,
    /// Each class's rate about a horizon ago.
    pub earlier: Vec<f64>,
    /// The standard deviation of single steps around each class's level.
    pub scatter: Vec<f64>,
}

impl Forecast {
    /// Every class's rate at one of the times.
    pub fn rates(&self, point: usize) -> &[f64] {
        let classes = self.earlier.len();
        self.rates.get(point * classes..(point + 1) * classes).unwrap_or_default()
    }

    /// Replaces each rate by a function of its class, its seconds ahead and itself.
    pub fn adjust(&mut self, new: impl Fn(usize, f64, f64) -> f64) {
        let points = self.rates.chunks_mut(self.earlier.len().max(1)).zip(&self.grid.ahead);
        for (rates, &ahead) in points {
            rates.iter_mut().enumerate().for_each(|(class, rate)| *rate = new(class, ahead, *rate).max(0.0));
        }
    }

    /// Takes normal errors of this deviation, for a forecast to which the past ones do not apply.
    pub fn assume_errors(&mut self, deviation: f64) {
        self.near_errors = PeakErrors::normal(deviation);
        self.far_errors = self.near_errors.clone();
        for (known, ahead) in self.deviations.iter_mut().zip(&self.grid.ahead) {
            *known = known.max(deviation * (ahead / self.grid.horizon).min(1.0));
        }
    }

    /// A function of the rates at each of the times.
    pub fn path(&self, of: impl Fn(&[f64]) -> f64) -> Vec<f64> {
        (0..self.grid.ahead.len()).map(|point| of(self.rates(point))).collect()
    }
}

/// One resource's load at each time of a [`Forecast`].
#[derive(Debug, Clone, Default)]
pub struct LoadPath {
    pub values: Vec<f64>,
    /// See [`TimeGrid::sustained`].
    pub sustained: Vec<f64>,
    /// The standard deviation of its logarithm that comes from the calibration.
    pub error: f64,
    /// How far over a limit the sustained peak may be by the chance of arrivals alone.
    pub allowance: f64,
    /// The standard deviation of single steps around it.
    pub scatter: f64,
}

#[cfg(test)]
impl Forecast {
    /// A forecast of no class over an hour, whose errors have this deviation at every lead.
    pub fn with_normal_errors(deviation: f64) -> Self {
        let (grid, errors) = (TimeGrid::new(3600.0, 7200.0, 15.0), PeakErrors::normal(deviation));
        Self {
            deviations: vec![deviation; grid.ahead.len()],
            grid: Arc::new(grid),
            rates: Vec::new(),
            near_errors: errors.clone(),
            far_errors: errors.clone(),
            scaling_errors: errors,
            earlier: Vec::new(),
            scatter: Vec::new(),
        }
    }
}
