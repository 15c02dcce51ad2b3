//! What the forecast takes in: one step's measurements, and the load that rates stand for.

use crate::stats::dot;

/// What was measured during one step. Unknown values are NaN.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct MergedStep {
    /// The end, in Unix seconds.
    pub time: f64,
    /// How much time its samples cover.
    pub seconds: f64,
    /// By class.
    pub rates: Box<[f32]>,
    /// The rates of earlier days at this time of day, by class.
    pub usual: Box<[f32]>,
    /// Mean response times, by class.
    pub latencies: Box<[f32]>,
    /// By resource.
    pub utilizations: Box<[f32]>,
    /// The servers of all replicas, by resource.
    pub capacities: Box<[f32]>,
    /// The failed and the refused requests a second, of all classes.
    pub unserved: [f32; 2],
}

impl MergedStep {
    pub fn middle(&self) -> f64 {
        self.time - 0.5 * self.seconds
    }

    pub fn rate(&self, class: usize) -> Option<f64> {
        Some(f64::from(*self.rates.get(class)?)).filter(|rate| rate.is_finite() && self.seconds > 0.0)
    }
}

/// A resource's load to first order in the rates, around an operating point. Forecasts are scored in this load.
#[derive(Debug, Clone, Default)]
pub struct LinearLoad {
    pub intercept: f64,
    /// By class.
    pub gradient: Vec<f64>,
}

impl LinearLoad {
    pub fn at(&self, rates: &[f64]) -> f64 {
        (self.intercept + dot(&self.gradient, rates)).max(0.0)
    }

    /// `None` if a rate is unknown.
    pub fn measured(&self, rates: &[f32]) -> Option<f64> {
        let terms = self.gradient.iter().zip(rates).map(|(slope, &rate)| slope * f64::from(rate));
        Some(self.intercept + terms.sum::<f64>()).filter(|load| load.is_finite()).map(|load| load.max(0.0))
    }
}
