//! The two PromQL alert rules that loadline is compared with. Their times scale with the horizon.

use std::collections::{BTreeMap, VecDeque};

use super::spells::{Spell, Spells};
use crate::window::{Name, Sample};
use crate::words::{number, span};

/// As shares of the horizon, the usual 5 minutes of `for`, 30 minutes of range, and 2 minutes of `for`.
const THRESHOLD_FOR: f64 = 1.0 / 12.0;
const LINE_RANGE: f64 = 0.5;
const LINE_FOR: f64 = 1.0 / 30.0;
/// The threshold is held against the mean over this share of its `for`, as `rate()` would smooth it.
const SMOOTHED_OVER: f64 = 0.2;
/// A line says nothing until its samples cover about this share of its range.
const LEAST_COVER: f64 = 0.8;

#[derive(Debug, Clone, Copy)]
enum Condition {
    Above(f64),
    /// A line through this many seconds reaches 1 as many seconds on.
    PredictLinear(f64),
}

#[derive(Debug, Clone)]
pub struct Rule {
    condition: Condition,
    /// Prometheus's `for`.
    hold: f64,
    /// Times and utilizations, by resource.
    recent: BTreeMap<Name, VecDeque<(f64, f64)>>,
    spells: Spells,
}

impl Rule {
    pub fn both(threshold: f64, horizon: f64) -> [Self; 2] {
        let rule =
            |condition, hold| Self { condition, hold, recent: BTreeMap::new(), spells: Spells::default() };
        [
            rule(Condition::Above(threshold), THRESHOLD_FOR * horizon),
            rule(Condition::PredictLinear(LINE_RANGE * horizon), LINE_FOR * horizon),
        ]
    }

    pub fn name(&self) -> String {
        match self.condition {
            Condition::Above(level) => format!("utilization > {} for {}", number(level), span(self.hold)),
            Condition::PredictLinear(range) => format!("predict_linear over {0}, {0} ahead", span(range)),
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        for resource in &sample.resources {
            let recent = self.recent.entry(resource.name.clone()).or_default();
            recent.extend(resource.utilization.map(|share| (sample.time, share)));
        }
    }

    pub fn evaluate(&mut self, time: f64) {
        let range = if let Condition::PredictLinear(range) = self.condition {
            range
        } else {
            SMOOTHED_OVER * self.hold
        };
        let mut holds = false;
        for recent in self.recent.values_mut() {
            while recent.pop_front_if(|(then, _)| *then <= time - range).is_some() {}
            let mean = |of: &dyn Fn(f64, f64) -> f64| {
                recent.iter().map(|&(then, share)| of(then - time, share)).sum::<f64>() / recent.len() as f64
            };
            let (middle, level) = (mean(&|ago, _| ago), mean(&|_, share| share));
            holds |= match self.condition {
                Condition::Above(threshold) => level > threshold,
                Condition::PredictLinear(ahead) => {
                    let slope =
                        mean(&|ago, share| (ago - middle) * share) / mean(&|ago, _| (ago - middle).powi(2));
                    -2.0 * middle >= LEAST_COVER * range && level + slope * (ahead - middle) >= 1.0
                }
            };
        }
        self.spells.note(time, holds);
    }

    pub fn spells(&self) -> Vec<Spell> {
        let held = self.spells.lasting(1).into_iter().map(|(start, end)| (start + self.hold, end));
        held.filter(|(start, end)| start <= end).collect()
    }
}
