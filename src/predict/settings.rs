//! What the user asks of one system's predictions.

use serde::Serialize;

use crate::window::Name;

/// Validated settings of one system. Times are seconds.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    /// Between samples.
    pub interval: f64,
    /// Between assessments.
    pub assess_every: f64,
    /// The history that calibration uses.
    pub window: f64,
    /// How far ahead to warn.
    pub horizon: f64,
    /// From 0 (the fewest false alerts) to 1 (the earliest warnings).
    pub sensitivity: f64,
    /// Classes beyond this many are folded into `other`.
    pub max_classes: usize,
    pub slos: Vec<Slo>,
    /// The cost of one replica for one hour.
    pub replica_cost: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            interval: 15.0,
            assess_every: 60.0,
            window: 7200.0,
            horizon: 3600.0,
            sensitivity: 0.5,
            max_classes: 20,
            slos: Vec::new(),
            replica_cost: None,
        }
    }
}

/// A latency objective: `percentile` of the requests finish within `threshold` seconds.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Slo {
    /// `None` covers all requests.
    pub class: Option<Name>,
    /// Between 0 and 1.
    pub percentile: f64,
    pub threshold: f64,
    /// The cost of each request that takes longer than the threshold.
    pub penalty: Option<f64>,
}
