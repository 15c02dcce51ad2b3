//! Demands, arrival states and latency parameters, and how far to trust them.
//!
//! A [`Calibrator`] observes samples and gives a [`Calibration`]. `docs/calibration.md` has the method.

pub mod arrivals;
mod bursts;
mod calibration;
mod calibrator;
mod demand;
mod fit;
mod folding;
mod frame;
mod latency;
mod period;
mod present;
mod queue;
mod score;
mod stats;
#[cfg(any(test, feature = "internals"))]
pub mod testing;
#[cfg(test)]
mod tests;
mod trust;

pub use calibration::{Assume, Calibration, ClassFit, Closed, DemandChange, Estimate, ResourceFit};
pub use calibrator::{Calibrator, Memory};
pub use trust::Trust;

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
}

/// Why there is no calibration yet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Learning {
    /// Usable samples so far.
    pub samples: usize,
    pub needed: usize,
    pub reason: String,
}
