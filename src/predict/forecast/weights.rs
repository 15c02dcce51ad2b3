//! The weight of each forecaster, from its past errors on this system.
//!
//! Each forecast is scored at a few leads by the Huber loss of the load that it stood for. A score counts by how far
//! the forecasters disagreed, so a week of quiet hours does not outvote the one rush in it. With `L` the mean loss of
//! the last week and `R` that of the last horizon,
//!
//! ```text
//! weight ∝ (L + RECENT_SHARE × R) ^ −SHARPNESS
//! ```
//!
//! These are discounted inverse-error weights (Bates and Granger, 1969), raised to a power. They ignore that errors
//! are correlated, so two forecasters that are alike count twice.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::class::{ByExpert, EXPERTS, LEVEL, NEEDS_EVIDENCE};
use super::grid::SUSTAINED_STEPS;
use super::step::{LinearLoad, MergedStep};

/// The shares of the horizon at which forecasts are scored.
pub const LEADS: [f64; 3] = [0.25, 0.5, 0.7];
/// Errors beyond this load count linearly, so that one spike does not decide the weights for a week.
const HUBER: f64 = 0.05;
/// Scores that are remembered. With 30 forecasts in a horizon, these are a week's at the default horizon, and one horizon's.
const LONG_MEMORY: f64 = 15_000.0;
const RECENT_MEMORY: f64 = 90.0;
/// Enough for a ramp to win the weight from a good daily pattern within half a horizon.
const RECENT_SHARE: f64 = 0.15;
/// A loss a tenth higher halves the weight. Results on real traffic barely move between 4 and 12.
const SHARPNESS: i32 = 8;
/// A score counts by the forecasters' range to this power, and fully from this range of load.
const STAKE_POWER: i32 = 3;
const FULL_STAKE: f64 = 0.4;
/// The prior is worth this many full scores, each with this error.
const PRIOR_STAKE: f64 = 3.0;
const PRIOR_ERROR: f64 = 0.1;
/// The filter and the patterns say something only when they have evidence, so their prior loss is this much less.
const PRIOR_TRUST: f64 = 0.6;

/// Each forecaster's load for one time.
#[derive(Debug, Clone)]
struct AwaitedLoads {
    due: f64,
    loads: ByExpert,
    load: Arc<LinearLoad>,
}

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ExpertScores {
    /// Over the long and the recent past: the sum of the stakes, and each forecaster's sum of stake × loss.
    stakes: [f64; 2],
    losses: Vec<[f64; 2]>,
    #[serde(skip)]
    awaited: Vec<AwaitedLoads>,
}

impl ExpertScores {
    /// A forecaster whose load is NaN has nothing to say. It is charged the level's loss.
    pub fn expect(&mut self, due: f64, loads: ByExpert, load: &Arc<LinearLoad>) {
        let loads = loads.map(|own| if own.is_nan() { loads[LEVEL] } else { own });
        self.awaited.push(AwaitedLoads { due, loads, load: load.clone() });
    }

    pub fn forget_awaited(&mut self) {
        self.awaited.clear();
    }

    /// Scores what is due against the mean of the latest steps, whose middle one it was for.
    pub fn observe(&mut self, trail: &VecDeque<Arc<MergedStep>>) {
        let latest = || trail.iter().rev().take(SUSTAINED_STEPS);
        let Some(middle) = latest().nth(SUSTAINED_STEPS / 2) else { return };
        self.losses.resize(EXPERTS, [0.0; 2]);
        for awaited in self.awaited.extract_if(.., |awaited| awaited.due < middle.time + 0.5 * middle.seconds)
        {
            let sum: Option<f64> = latest().map(|step| awaited.load.measured(&step.rates)).sum();
            let Some(sum) = sum.filter(|_| middle.time - awaited.due <= middle.seconds) else { continue };
            let range = awaited.loads.into_iter().fold(0.0, f64::max)
                - awaited.loads.into_iter().fold(f64::INFINITY, f64::min);
            let stake = (range / FULL_STAKE).min(1.0).powi(STAKE_POWER);
            let add = |[long, recent]: [f64; 2], more: f64| {
                [long * (1.0 - 1.0 / LONG_MEMORY) + more, recent * (1.0 - 1.0 / RECENT_MEMORY) + more]
            };
            self.stakes = add(self.stakes, stake);
            for (losses, load) in self.losses.iter_mut().zip(awaited.loads) {
                *losses = add(*losses, stake * huber(load - sum / latest().len() as f64));
            }
        }
    }

    /// They add up to 1 over the forecasters that are `awake`, as the level always is.
    pub fn weights(&self, awake: [bool; EXPERTS]) -> ByExpert {
        let loss = |expert: usize| {
            let prior = huber(PRIOR_ERROR) * if NEEDS_EVIDENCE[expert] { PRIOR_TRUST } else { 1.0 };
            let [long, recent] = self.losses.get(expert).copied().unwrap_or_default();
            let long = (long + PRIOR_STAKE * prior) / (self.stakes[0] + PRIOR_STAKE);
            long + RECENT_SHARE * (recent + PRIOR_STAKE * long) / (self.stakes[1] + PRIOR_STAKE)
        };
        let weights: ByExpert =
            std::array::from_fn(|expert| f64::from(awake[expert]) * loss(expert).powi(-SHARPNESS));
        let total: f64 = weights.iter().sum();
        weights.map(|weight| weight / total)
    }
}

/// More than a whole resource's capacity is as wrong as a forecast can be.
fn huber(error: f64) -> f64 {
    let error = error.abs().min(1.0);
    if error < HUBER { error * error } else { HUBER * (2.0 * error - HUBER) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_follow_the_inverse_power_of_the_huber_losses() {
        let (mut scores, mut trail) = (ExpertScores::default(), VecDeque::new());
        let load = Arc::new(LinearLoad { intercept: 0.0, gradient: vec![1.0] });
        let mut loads = [f64::NAN; EXPERTS];
        (loads[LEVEL], loads[EXPERTS - 1]) = (0.7, 0.28);
        for time in (1..=10_000).map(f64::from) {
            trail.push_back(Arc::new(MergedStep {
                time,
                seconds: 1.0,
                rates: [0.5].into(),
                ..Default::default()
            }));
            scores.observe(&trail);
            scores.expect(time + 5.0, loads, &load);
        }
        let weights = scores.weights(loads.map(|load| !load.is_nan()));
        assert!(
            (weights[LEVEL] / weights[EXPERTS - 1] / (0.39_f64 / 0.35).powi(SHARPNESS) - 1.0).abs() < 0.01,
            "{weights:?}"
        );
        assert!((weights[LEVEL] + weights[EXPERTS - 1] - 1.0).abs() < 1e-12);
    }
}
