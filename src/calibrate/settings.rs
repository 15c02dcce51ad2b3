//! What the user sets of a calibration, and what it says before there is one.

use super::trust::Guess;
use crate::window::Name;

/// Times are seconds.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    /// Between samples.
    pub interval: f64,
    /// The history that is fitted.
    pub window: f64,
    /// Classes beyond this many are folded into `other`, which counts as one of them.
    pub max_classes: usize,
    /// Classes that are never folded.
    pub keep: Vec<Name>,
    /// The resources of which the config says whether all replicas share them.
    pub shared: Vec<(Name, bool)>,
    pub guesses: Vec<Guess>,
}

/// Why there is no calibration yet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Learning {
    /// Usable samples so far.
    pub samples: usize,
    pub needed: usize,
    pub reason: String,
}
