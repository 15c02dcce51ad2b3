//! Forecasts as paths through time.

/// A quantity at each time of a [`Forecast`].
#[derive(Debug, Clone, Default)]
pub struct Path {
    /// The median.
    pub values: Vec<f64>,
    /// The standard deviation of each value.
    pub deviations: Vec<f64>,
    /// The standard deviation of single steps around the path.
    pub scatter: f64,
}

/// Each class's rate from now to twice the horizon.
#[derive(Debug, Clone)]
pub struct Forecast {
    /// Seconds from now, ascending from 0.
    pub ahead: Vec<f64>,
    /// How many of those times lie within the horizon.
    pub within_horizon: usize,
    /// In the calibration's order.
    pub classes: Vec<Path>,
    /// Each class's rate about a horizon ago.
    pub earlier: Vec<f64>,
    /// How far the classes' errors move together, from 0 to 1.
    pub correlation: f64,
}

impl Forecast {
    /// Every class's rate at one of the times.
    pub fn rates(&self, point: usize) -> Vec<f64> {
        self.classes.iter().map(|path| path.values.get(point).copied().unwrap_or(0.0)).collect()
    }

    /// The path of a weighted sum of the rates.
    pub fn weighted(&self, weights: &[f64]) -> Path {
        let terms = || self.classes.iter().zip(weights);
        let combined = |deviation: &dyn Fn(&Path) -> f64| {
            let each = terms().map(|(path, weight)| weight * deviation(path));
            let (sum, squares) =
                each.fold((0.0, 0.0), |(sum, squares), term| (sum + term, squares + term * term));
            (self.correlation * sum * sum + (1.0 - self.correlation) * squares).sqrt()
        };
        let points = || 0..self.ahead.len();
        Path {
            values: points()
                .map(|point| terms().map(|(path, weight)| weight * path.values[point]).sum())
                .collect(),
            deviations: points().map(|point| combined(&|path| path.deviations[point])).collect(),
            scatter: combined(&|path| path.scatter),
        }
    }
}
