//! What the user asks of one system's predictions.

use serde::Serialize;

use super::clock::LocalClock;
use crate::calibrate::{self, Guess};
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
    /// From asking for a replica until it serves.
    pub scale_up_time: f64,
    /// The resources of which the config says whether all replicas share them.
    pub shared: Vec<(Name, bool)>,
    /// What nobody has confirmed of the config.
    pub guesses: Vec<Guess>,
    pub clock: LocalClock,
}

impl Settings {
    /// How far ahead replicas are planned: what is not asked for now is ready a start-up after the next assessment.
    pub fn scaling_lead(&self) -> f64 {
        self.scale_up_time + self.assess_every
    }

    /// The time over which a measurement counts as the present: two minutes by default.
    pub fn present_span(&self) -> f64 {
        let steps = 2.0 * (self.horizon.min(self.window) / 60.0).max(self.interval);
        steps.max((8.0 * self.interval).min(120.0))
    }

    /// The part that a calibration needs.
    pub fn of_calibration(&self) -> calibrate::Settings {
        calibrate::Settings {
            interval: self.interval,
            window: self.window,
            max_classes: self.max_classes,
            guesses: self.guesses.clone(),
            keep: self.slos.iter().filter_map(|slo| slo.class.clone()).collect(),
            shared: self.shared.clone(),
        }
    }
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
            scale_up_time: 300.0,
            shared: Vec::new(),
            guesses: Vec::new(),
            clock: LocalClock::default(),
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
