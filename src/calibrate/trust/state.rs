//! Trust as a state with hysteresis: a doubt must show in two fits before it counts, and then stays until a stricter
//! test has passed for a while, so that it does not flap.

use serde::{Deserialize, Serialize};

use super::checks::{Diagnostics, Doubt, LATELY, caveat};
use super::score::Scores;
use crate::calibrate::demand::Demands;
use crate::window::Name;

/// While a doubt stands, every limit for failing is multiplied by this.
const STRICTER: f64 = 0.75;
/// Samples for which every test must pass before trust returns. Each relapse multiplies it by the second number.
const PROBATION: f64 = 20.0;
const BACKOFF: f64 = 3.0;
const MOST_RELAPSES: u8 = 2;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trust {
    pub trusted: bool,
    /// Why not. On a trusted model, a caveat such as that there is too little load to tell.
    pub reason: Option<String>,
    /// What would help.
    pub advice: Option<String>,
    /// Mean absolute error of past predictions of utilization, as a share of capacity.
    pub utilization_error: Option<f64>,
    /// Mean relative error of past predictions of mean latency.
    pub latency_error: Option<f64>,
    /// Of each resource whose size is only guessed, the servers that a replica has been seen to use.
    pub proven_servers: Vec<(Name, f64)>,
}

/// The state of trust between fits.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TrustState {
    doubt: Option<Doubt>,
    /// When a test last failed, if one has since trust was last whole.
    last_failed: Option<f64>,
    /// When trust last returned, and how often it has been lost again soon after.
    regained: Option<f64>,
    relapses: u8,
    judged: bool,
}

impl TrustState {
    /// With `at_once`, there will be no second fit to wait for.
    /// Returns whether the work follows the requests too poorly for any change of demand to be believed.
    pub fn judge(&mut self, diagnostics: &Diagnostics, at_once: bool) -> bool {
        let strictness = if self.doubt.is_some() { STRICTER } else { 1.0 };
        let first = !std::mem::replace(&mut self.judged, true);
        let since_failure = self.last_failed.map(|time| diagnostics.samples_since(time));
        let probation = PROBATION * BACKOFF.powi(self.relapses.into());
        let of_demands = diagnostics.doubt_of_demands(strictness);
        let is_baseless = of_demands.is_some();
        match of_demands.or_else(|| diagnostics.other_doubt(strictness)) {
            Some(doubt) => {
                let is_confirmed = at_once
                    || first
                    || self.doubt.is_some()
                    || since_failure.is_some_and(|samples| samples > 0.0);
                if is_confirmed && self.doubt.replace(doubt).is_none() {
                    let is_relapse =
                        self.regained.is_some_and(|time| diagnostics.samples_since(time) < LATELY);
                    self.relapses =
                        if is_relapse { self.relapses.saturating_add(1).min(MOST_RELAPSES) } else { 0 };
                }
                // Tests of the work pass by luck for longer than those of latency.
                self.relapses = self.relapses.max(u8::from(is_confirmed && is_baseless));
                self.last_failed = Some(diagnostics.now);
            }
            None if self.doubt.is_some()
                && (since_failure.is_some_and(|samples| samples < probation)
                    || diagnostics.is_too_young()) => {}
            None => {
                self.regained = self.doubt.take().map(|_| diagnostics.now).or(self.regained);
                self.last_failed = None;
            }
        }
        is_baseless && self.doubt.is_some()
    }

    pub fn is_trusted(&self) -> bool {
        self.doubt.is_none()
    }

    /// Whether a test has failed once, and the next fit will decide.
    pub fn is_wavering(&self) -> bool {
        self.doubt.is_none() && self.last_failed.is_some()
    }

    pub fn trust(&self, fits: &[Demands], scores: &Scores) -> Trust {
        let (reason, advice) =
            self.doubt.clone().or_else(|| caveat(fits)).map(|doubt| (doubt.reason, doubt.advice)).unzip();
        Trust {
            trusted: self.is_trusted(),
            reason,
            advice,
            utilization_error: scores.utilization_error(),
            latency_error: scores.latency_error(),
            proven_servers: Vec::new(),
        }
    }
}
