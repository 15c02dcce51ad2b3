//! How much of an expected rise has come true before.
//!
//! On most real traffic a steep ten minutes level off, so extrapolating them raises false alerts. Each
//! class therefore keeps a record: the least-squares slope of the rise that came on the rise that was
//! expected. It starts at 1. A long record sets the habit, and a short one overrides it when the present
//! rise keeps coming true.

use serde::{Deserialize, Serialize};

/// In units of a sixtieth of the horizon.
const LONG_MEMORY: f64 = 5000.0;
const SHORT_MEMORY: f64 = 20.0;
/// The weights of the first belief and of the habit, in units of time spent expecting the rate to double.
const FIRST_WEIGHT: f64 = 0.7;
const HABIT_WEIGHT: f64 = 2.5;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
struct RunningRatio {
    expected: f64,
    came: f64,
}

impl RunningRatio {
    fn update(&mut self, weight: f64, share: f64, kept: f64) {
        self.expected = self.expected * kept + weight;
        self.came = self.came * kept + weight * share;
    }

    fn share(&self, prior: f64, prior_weight: f64) -> f64 {
        (prior * prior_weight + self.came) / (prior_weight + self.expected)
    }
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrendDamping {
    long: RunningRatio,
    short: RunningRatio,
}

impl TrendDamping {
    /// Both rises are relative to the level. Only an expected rise counts: falls raise no alerts.
    pub fn update(&mut self, expected: f64, came: f64, units: f64) {
        let (weight, share) = if expected > 0.0 {
            (expected.min(1.0).powi(2) * units, (came / expected).clamp(-1.0, 2.0))
        } else {
            (0.0, 0.0)
        };
        self.long.update(weight, share, (-units / LONG_MEMORY).exp());
        self.short.update(weight, share, (-units / SHORT_MEMORY).exp());
    }

    /// From 0 to 1.
    pub fn share(&self) -> f64 {
        self.short.share(self.long.share(1.0, FIRST_WEIGHT), HABIT_WEIGHT).clamp(0.0, 1.0)
    }
}
